package conformance

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

const denied = "42501"

// An office is a database where the ordinary role owner has a cold table t, which the ordinary role guest may not use.
type office struct{ admin, owner, guest *rig.Conn }

func newOffice(t *testing.T) office {
	admin := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...).Fresh(t, rig.AllHybrid)
	admin.Must("CREATE ROLE owner LOGIN PASSWORD 'o'; CREATE ROLE guest LOGIN PASSWORD 'g'; GRANT CREATE ON SCHEMA public TO PUBLIC")
	o := office{admin, rig.Connect(t, rig.As(admin.URL, "owner", "o")), rig.Connect(t, rig.As(admin.URL, "guest", "g"))}
	o.owner.Must(`CREATE TABLE t (id int PRIMARY KEY, secret text UNIQUE, n int) WITH (hybrid.resident_rows = 50);
		INSERT INTO t VALUES (1, 'swordfish', 5), (2, 'tuna', 5); SELECT hybrid.add_balance('t', 'funds', 'n', '{secret}')`)
	o.owner.Must("CALL hybrid.evict()")
	require.Zero(t, o.owner.Resident("t"))
	return o
}

func TestOrdinaryRolesCannotReachTheStore(t *testing.T) {
	o := newOffice(t)
	o.owner.Must("INSERT INTO t VALUES (3, 'logged', 0)")
	for _, relation := range o.admin.Must("SELECT oid::regclass FROM pg_class WHERE relnamespace = 'hybrid_store'::regnamespace AND relkind IN ('r', 'v')") {
		o.owner.Fails(denied, "TABLE "+relation)
	}
	require.Empty(t, o.guest.Must("TABLE hybrid.tables"))
	require.Empty(t, o.guest.Must("TABLE hybrid.sagas"))
	require.Empty(t, o.guest.Must("TABLE hybrid.balances"))
	const admit = "SELECT hybrid_session.admit('{1}', '{}', ''); "
	for _, sql := range []string{
		"CALL hybrid.flush('t')", "CALL hybrid.evict('t')", "SELECT hybrid.add_balance('t', 'x', 'n')", "SELECT hybrid.drop_balance('t', 'funds')",
		"ALTER TABLE t SET (hybrid.resident_rows = -1)", "ALTER TABLE t ADD CHECK (n > 0)", "TABLE t", "DELETE FROM t",
		admit + "TABLE hybrid_session.stubs_1", admit + "SELECT hybrid_session.cold_rows(NULL::t, 1)",
		`SELECT hybrid_session.scan(1, '{"1": []}', true)`, "SELECT hybrid_store.append(1, 1, 0, '(9,,)')",
		"DELETE FROM hybrid_session.stubs_1", "SELECT 1; LOCK hybrid_session.gate", "SET session_replication_role = replica",
		"CREATE TABLE mine (id int); CREATE TRIGGER forged AFTER INSERT ON mine FOR EACH ROW EXECUTE FUNCTION hybrid_store.log_truncate(1, 'log')",
	} {
		o.guest.Fails(denied, sql)
	}
	o.guest.Must("CALL hybrid.evict()")
	require.Equal(t, 1, o.owner.Resident("t"), "a refused role moves no rows")

	o.owner.Must("GRANT TRIGGER ON t TO guest")
	o.guest.Fails(denied, `CREATE TRIGGER x AFTER TRUNCATE ON t EXECUTE FUNCTION hybrid.settings('{"commit": "lake"}')`)
	for _, sql := range []string{
		"SELECT * FROM t, read_csv('/etc/hostname')", "SELECT read_text('/etc/hostname') FROM t", "SELECT * FROM t, duckdb_settings()", "SELECT getenv('HOME') FROM t",
	} {
		o.owner.Fails("42883", "SET LOCAL hybrid.route = 'lake'; "+sql)
	}
}

func TestOwnerCannotTurnChecksOrLoggingOff(t *testing.T) {
	o := newOffice(t)
	for i, attempt := range []string{
		"ALTER TABLE t DISABLE TRIGGER USER", "ALTER TABLE t DISABLE TRIGGER ALL", `ALTER TABLE t ENABLE REPLICA TRIGGER "hybrid log"`,
		`DROP TRIGGER "hybrid log" ON t`, `DROP TRIGGER "~hybrid keys" ON t`, `DROP TRIGGER "hybrid balance insert" ON t`,
		`ALTER TRIGGER "hybrid log" ON t RENAME TO other`, `ALTER TRIGGER "hybrid balance insert" ON t RENAME TO another`,
		`CREATE OR REPLACE TRIGGER "hybrid log" AFTER INSERT ON t FOR EACH ROW WHEN (false) EXECUTE FUNCTION suppress_redundant_updates_trigger()`,
		"SELECT set_config('hybrid.internal', 'on', false)",
	} {
		o.owner.Run(attempt) // It may fail, or be undone.
		o.owner.Fails("23505", "INSERT INTO t VALUES (1)")
		o.owner.Fails(checkViolation, "INSERT INTO t VALUES (9, 'new', -1)")
		o.owner.Must("INSERT INTO t VALUES (%d, '%[1]d', 1)", 100+i)
		o.owner.Must("CALL hybrid.evict()")
		require.Equal(t, 11+i, o.owner.Int("SET LOCAL hybrid.route = 'lake'; SELECT sum(n) FROM t"), attempt)
		require.Equal(t, 11+i, o.admin.Int("SELECT sum(total) FROM hybrid_store.totals_1"), attempt)
	}
	o.owner.Must("SELECT set_config('hybrid.depth_1', '5', false)")
	o.owner.Fails(checkViolation, "INSERT INTO t VALUES (9, 'new', -1)")
}

func TestErrorsAndPlansShowNoHiddenValues(t *testing.T) {
	o := newOffice(t)
	o.owner.Must("GRANT SELECT (id), INSERT, UPDATE (n, secret) ON t TO guest")
	for _, sql := range []string{
		"UPDATE t SET n = -1 WHERE id = 1", "INSERT INTO t VALUES (1)", "UPDATE t SET n = NULL, secret = 'tuna' WHERE id = 1",
		"SELECT id FROM t WHERE secret::int = 1", "EXPLAIN SELECT secret FROM t", "SET LOCAL hybrid.route = 'lake'; EXPLAIN SELECT max(secret) FROM t",
		"SET LOCAL debug_print_plan = on; SET LOCAL client_min_messages = debug5; UPDATE t SET n = 1 / 0 WHERE id = 1",
	} {
		o.owner.Must("CALL hybrid.evict()")
		outcome := o.guest.Run(sql)
		require.NotNil(t, outcome.Err, sql)
		require.NotRegexp(t, "swordfish|tuna", outcome.String()+strings.Join(o.guest.Notices, ""), sql)
	}
	// Postgres prints a debugging plan with its constants, and the proxy's own statements bind hidden values.
	o.guest.Notices = nil
	o.guest.Must("BEGIN ISOLATION LEVEL REPEATABLE READ; SET LOCAL debug_print_plan = on; SET LOCAL client_min_messages = debug5; INSERT INTO t VALUES (1) ON CONFLICT DO NOTHING; COMMIT")
	require.NotRegexp(t, `swordfish|115\s+119\s+111\s+114\s+100`, strings.Join(o.guest.Notices, ""))
}

// Only Postgres can apply a policy, so the rows must be loaded, and a read-only snapshot can neither load nor see them.
func TestPoliciesRefuseAReadOnlySnapshot(t *testing.T) {
	o := newOffice(t)
	o.owner.Must("GRANT SELECT ON t TO guest; ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY first ON t USING (id = 1)")
	o.guest.Must("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
	require.Contains(t, o.guest.Fails("0A000", "SELECT id FROM t").Hint, "READ COMMITTED")
	require.Equal(t, []string{"1"}, o.guest.Must("ROLLBACK; BEGIN READ ONLY; SELECT id FROM t"))
}
