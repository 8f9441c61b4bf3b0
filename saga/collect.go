package saga

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
	"github.com/hybridproxy/hybridproxy/internal/lake"
)

// usageTimeout keeps one database that is stuck from holding up the clean-up of the others.
const usageTimeout = time.Minute

// cleanUp takes turns with the other proxies at deleting the files that have outlived the retention.
func (c *Coordinator) cleanUp() {
	interval := min(max(c.config.Retention/24, time.Second), time.Hour)
	var complaint string
	for ok := true; ok; ok = sleep(c.ctx, min(interval/4, time.Minute)) {
		due, err := c.config.Lake.CollectionDue(c.ctx, interval)
		if due {
			err = c.config.Lake.Collect(c.ctx, c.config.Retention, c.usage)
		}
		if err == nil && due {
			complaint = ""
		} else if err != nil && err.Error() != complaint && c.ctx.Err() == nil {
			complaint = err.Error()
			c.config.Log.Warn().Err(err).Msg("some old files were not cleaned up")
		}
	}
}

// usage has a connection of its own, which is brief enough not to keep a template from being copied.
func (c *Coordinator) usage(ctx context.Context, database lake.Database) (usage lake.Usage, err error) {
	ctx, cancel := context.WithTimeout(ctx, usageTimeout)
	defer cancel()
	err = c.visit(ctx, database.Name, func(conn *pgx.Conn) (err error) {
		usage, err = c.readUsage(ctx, conn, database)
		return err
	})
	return usage, err
}

func (c *Coordinator) readUsage(ctx context.Context, conn *pgx.Conn, database lake.Database) (usage lake.Usage, err error) {
	var reached uint32
	if err := conn.QueryRow(ctx, "SELECT oid FROM pg_database WHERE datname = current_database()").Scan(&reached); err != nil {
		return usage, err
	} else if reached != database.OID {
		return usage, errors.New("its name has just passed to another")
	}
	if used, err := catalog.Installed(ctx, conn); err != nil || !used {
		return usage, err
	}
	if _, err := conn.Exec(ctx, "CALL hybrid_store.forget_the_past($1)", c.config.Retention); err != nil {
		return usage, fmt.Errorf("move its horizon: %w", err)
	}
	crashpoint.HorizonMoved.Pass()
	err = conn.QueryRow(ctx, "SELECT hybrid_store.usage()").Scan(&usage)
	return usage, err
}
