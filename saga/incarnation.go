package saga

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// A crash or a failover can take back the end of Postgres's history, and give its transaction IDs to others. A cursor,
// a row's version or a seal from before would then be about other rows. So a database works with one incarnation of
// the server, its run from one start to the next, and all that it holds ends with that.

var errNewIncarnation = pgerr.New(pgerr.ConnectionFailure, "Postgres has restarted or failed over")

// incarnationQuery asks the checkpointer, since the postmaster outlives the crash of a backend.
const incarnationQuery = "SELECT backend_start, pg_is_in_recovery() FROM pg_stat_get_activity(NULL) WHERE backend_type = 'checkpointer'"

// requireIncarnation admits a new connection if it has reached the same incarnation as the first one did.
func (d *database) requireIncarnation(ctx context.Context, conn *pgx.Conn) error {
	var (
		began   time.Time
		standby bool
	)
	if err := conn.QueryRow(ctx, incarnationQuery).Scan(&began, &standby); err != nil {
		return err
	}
	if standby {
		return errors.New("the server is a standby")
	}
	if d.incarnation.CompareAndSwap(0, began.UnixMicro()); d.incarnation.Load() != began.UnixMicro() {
		d.stop(errNewIncarnation)
		return errNewIncarnation
	}
	return nil
}
