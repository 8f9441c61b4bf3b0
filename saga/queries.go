package saga

import (
	"embed"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

//go:embed sql/routines
var routines embed.FS

var (
	//go:embed sql/queries/heartbeat.sql
	heartbeatQuery string
	//go:embed sql/queries/withdraw.sql
	withdrawQuery string
	//go:embed sql/queries/find_work.sql
	findWorkQuery string
	//go:embed sql/queries/server_activity.sql
	serverActivityQuery string
	//go:embed sql/queries/claim_leases.sql
	claimLeasesQuery string
	//go:embed sql/queries/due_tables.sql
	dueTablesQuery string
	//go:embed sql/queries/unflushed_sagas.sql
	unflushedSagasQuery string
	//go:embed sql/queries/tangled_circles.sql
	tangledCirclesQuery string
	//go:embed sql/queries/advance_ledger.sql
	advanceLedgerQuery string
	//go:embed sql/queries/mark_backlogs.sql
	markBacklogsQuery string
	//go:embed sql/queries/record_failure.sql
	recordFailureQuery string
	//go:embed sql/queries/record_shared_failure.sql
	recordSharedFailureQuery string
	//go:embed sql/queries/public_entries.sql
	publicEntriesQuery string
	//go:embed sql/queries/mark_published.sql
	markPublishedQuery string
	//go:embed sql/queries/unflushed_tables.sql
	unflushedTablesQuery string
	//go:embed sql/queries/eviction_state.sql
	evictionStateQuery string
	//go:embed sql/queries/unaware_proxies.sql
	unawareProxiesQuery string
	//go:embed sql/queries/eviction_blockers.sql
	evictionBlockersQuery string
	//go:embed sql/queries/table_states.sql
	tableStatesQuery string
	//go:embed sql/queries/sweep.sql
	sweepQuery string
	//go:embed sql/queries/databases.sql
	databasesQuery string
)

func hasCode(err error, codes ...string) bool {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.Contains(codes, failure.Code)
}

// isContention reports whether a client's transaction was in the way, so that a later try may succeed.
func isContention(err error) bool {
	const lockNotAvailable, deadlock, serializationFailure = "55P03", "40P01", "40001"
	return hasCode(err, lockNotAvailable, deadlock, serializationFailure)
}

func isMissingDatabase(err error) bool { return hasCode(err, "3D000") }

// printable makes a message from outside fit to be Postgres text.
func printable(message string) string {
	return strings.ToValidUTF8(strings.ReplaceAll(message, "\x00", ""), "?")
}
