package conformance

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

// Each step of a flush is made to wait for much longer than any of the time-outs.
func TestServerTimeoutsSpareTheProxy(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Embedded)
	database, admin := site.Database(t), rig.Connect(t, site.Postgres)
	// transaction_timeout came with Postgres 17.
	timeouts := admin.Must(`SELECT name FROM pg_settings WHERE name IN
		('statement_timeout', 'lock_timeout', 'transaction_timeout', 'idle_in_transaction_session_timeout', 'idle_session_timeout')`)
	admin.Must("CREATE ROLE proxy LOGIN SUPERUSER PASSWORD 'sesame'")
	for _, name := range timeouts {
		admin.Must("ALTER ROLE proxy SET %s = '200ms'", name)
	}
	limited := *site
	limited.Postgres = rig.As(site.Postgres, "proxy", "sesame")
	proxy := limited.Start(t, rig.NoFlushing...)
	proxy.Site = site
	c := rig.Connect(t, proxy.URL(database))
	c.Must("CREATE TABLE t (id int) USING hybrid")

	for table, where := range map[string]string{"hybrid_store.versions": database, "hybrid_catalog.iceberg_tables": "postgres"} {
		c.Must("INSERT INTO t VALUES (1)")
		locker := rig.Connect(t, site.Direct(where))
		locker.Must("BEGIN; LOCK %s IN SHARE MODE", table)
		flushed := c.Background("CALL hybrid.flush()")
		admin.Await("SELECT count(*) > 0 %s AND wait_event_type = 'Lock'", proxyBackends)
		locker.Must("SELECT pg_sleep(0.6); COMMIT")
		require.Nil(t, flushed().Err, table)
	}
	require.NotContains(t, proxy.Output(), "timeout")
	site.Verify(t, true)
}

func TestEveryFailureOfAFlushShowsInLastError(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Embedded)
	c := rig.Connect(t, site.Start(t, "--flush-interval", "50ms").URL("postgres"))
	c.Must("CREATE TABLE t (id int) USING hybrid; CREATE TABLE other (id int) USING hybrid")
	c.Must("CALL hybrid.flush()")
	vandal := rig.Connect(t, site.Direct("postgres", "session_replication_role=replica", "hybrid.internal=on"))
	vandal.Must(`CREATE FUNCTION public.hang_up() RETURNS trigger LANGUAGE plpgsql AS
		$$ BEGIN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(60); END $$`)
	const caughtUp = "SELECT bool_and(pending_changes = 0 AND last_error IS NULL) FROM hybrid.tables"
	requireFailure := func() {
		t.Helper()
		c.Must("INSERT INTO t VALUES (1)")
		require.Contains(t, c.Fails("58000", "CALL hybrid.flush('t')").Message, "terminating connection")
		require.Contains(t, c.Value("SELECT last_error FROM hybrid.tables WHERE table_name = 't'"), "terminating connection")
	}

	// The connection is lost while the ledger moves, and while the version is published.
	for _, table := range []string{"hybrid_store.versions", "hybrid_catalog.iceberg_tables"} {
		vandal.Must(`CREATE TRIGGER hang_up BEFORE INSERT ON %s FOR EACH ROW EXECUTE FUNCTION public.hang_up();
			ALTER TABLE %[1]s ENABLE ALWAYS TRIGGER hang_up`, table)
		requireFailure()
		vandal.Must("DROP TRIGGER hang_up ON " + table)
		c.Await(caughtUp)
	}

	// It is lost while the first table is read, which must not hold up the second.
	vandal.Must(`CREATE SCHEMA sound; ALTER FUNCTION hybrid_store.delta SET SCHEMA sound;
		CREATE FUNCTION hybrid_store.delta(id bigint) RETURNS jsonb LANGUAGE plpgsql AS $$
		BEGIN
			IF id = 1 THEN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(60); END IF;
			RETURN sound.delta(id);
		END $$`)
	requireFailure()
	c.Must("INSERT INTO other VALUES (1)")
	c.Must("CALL hybrid.flush('other')")
	vandal.Must("DROP FUNCTION hybrid_store.delta; ALTER FUNCTION sound.delta SET SCHEMA hybrid_store")
	c.Await(caughtUp)
	site.Verify(t, true)
}
