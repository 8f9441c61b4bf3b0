package conformance

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

const (
	unsupported     = "0A000"
	cannotSerialize = "40001"
)

// Each hazard gets a connection to a table t of ids 1 to 5, all cold, with v = id.
var hazards = map[string]func(t *testing.T, c, direct *rig.Conn){
	"eviction between the probe and the statement": func(t *testing.T, c, direct *rig.Conn) {
		direct.Must("SELECT pg_advisory_lock(1)")
		update := c.Again()
		wait := update.Background("UPDATE t SET v = v + 1 WHERE id IN (1, 2) AND pg_advisory_xact_lock(1)::text = ''")
		c.AwaitBlocked(update)
		failure := c.Fails("55P03", "CALL hybrid.evict()")
		require.Contains(t, failure.Message, fmt.Sprintf("process %d", update.PID()))
		direct.Must("SELECT pg_advisory_unlock(1)")
		require.Equal(t, "UPDATE 2", wait().Results[0].Tag)
	},
	"a key inserted and evicted since an old snapshot": func(_ *testing.T, c, direct *rig.Conn) {
		direct.Must("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
		c.Must("INSERT INTO t VALUES (6, 6)")
		c.Must("CALL hybrid.evict()")
		direct.Fails(cannotSerialize, "INSERT INTO t VALUES (6, 0)")
	},
	"an old snapshot reads rows that have moved since": func(t *testing.T, c, _ *rig.Conn) {
		c.Must("UPDATE t SET v = v WHERE id < 3")
		old := c.Again()
		old.Must("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT 1")
		c.Must("UPDATE t SET v = 0 WHERE id IN (2, 3); INSERT INTO t VALUES (6, 6)")
		c.Must("CALL hybrid.evict()")
		require.Equal(t, 15, old.Int("SELECT sum(v) FROM t"))
		require.Equal(t, 15, old.Int("SET LOCAL hybrid.route = 'lake'; SELECT sum(v) FROM t"))
	},
	"an old snapshot and a first eviction": func(t *testing.T, c, direct *rig.Conn) {
		c.Must("CREATE TABLE u (id int PRIMARY KEY, v int); INSERT INTO u VALUES (1, 1)")
		old := c.Again()
		old.Must("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT 1")
		direct.Must("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
		c.Must("CALL hybrid.evict('u')")
		require.Equal(t, 1, old.Int("SELECT sum(v) FROM u"))
		require.Equal(t, 1, direct.Int("SELECT sum(v) FROM u"))
		direct.Fails(cannotSerialize, "UPDATE u SET v = 2")
		direct.Must("ROLLBACK")
		direct.Fails(unsupported, "SELECT sum(v) FROM u")
	},
	"an old snapshot of the catalogs": func(_ *testing.T, c, _ *rig.Conn) {
		c.Must("CREATE VIEW some_rows AS SELECT * FROM t WHERE v > 4; GRANT SELECT ON t, some_rows TO pg_monitor")
		for _, change := range []struct{ ddl, query string }{
			{"CREATE OR REPLACE VIEW some_rows AS SELECT * FROM t WHERE v > 2", "TABLE some_rows"},
			{"CREATE VIEW all_rows AS TABLE t; GRANT SELECT ON all_rows TO pg_monitor", "SELECT FROM public.all_rows, t"},
			{"CREATE FUNCTION ids() RETURNS SETOF int LANGUAGE sql STABLE AS 'SELECT id FROM t'", "SELECT FROM ids(), t"},
			{"ALTER TABLE t ENABLE ROW LEVEL SECURITY", "SELECT v FROM t WHERE id = 1"},
		} {
			old := c.Again()
			old.Must("SET ROLE pg_monitor")
			old.Must("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
			c.Must(change.ddl)
			old.Fails(cannotSerialize, change.query)
			old.Close()
		}
	},
	"two loaders of one row": func(t *testing.T, c, _ *rig.Conn) {
		first, second := c.Again(), c.Again()
		first.Must("BEGIN ISOLATION LEVEL REPEATABLE READ; UPDATE t SET v = v + 10 WHERE id = 1")
		wait := second.Background("UPDATE t SET v = v + 100 WHERE id = 1 RETURNING v")
		c.AwaitBlocked(second)
		first.Must("COMMIT")
		require.Equal(t, []string{"111"}, wait().Rows())
		require.Equal(t, 5, c.Int("SELECT count(*) FROM t"))
	},
	"loads under READ COMMITTED leave no locks": func(t *testing.T, c, _ *rig.Conn) {
		c.Must("BEGIN; UPDATE t SET v = 0 WHERE id < 4 AND md5(v::text) = md5('1')")
		require.Equal(t, "0", c.Again().Value("SET lock_timeout = '1ms'; UPDATE t SET v = 0 WHERE id = 2 RETURNING v"))
	},
	"an update makes a cold row match a waiting statement": func(t *testing.T, c, _ *rig.Conn) {
		first, second := c.Again(), c.Again()
		first.Must("BEGIN; UPDATE t SET id = 10 WHERE id = 1")
		wait := second.Background("INSERT INTO t VALUES (10, 0)")
		c.AwaitBlocked(second)
		first.Must("COMMIT")
		require.Equal(t, "23505", wait().Code())
	},
	"SERIALIZABLE is refused, with a way round": func(t *testing.T, c, direct *rig.Conn) {
		for _, sql := range []string{"SELECT * FROM t WHERE id = 1", "INSERT INTO t VALUES (9, 9)", "DELETE FROM t"} {
			c.Must("BEGIN ISOLATION LEVEL SERIALIZABLE")
			require.Contains(t, c.Fails(unsupported, sql).Hint, "hybrid.resident_rows = -1")
			c.Must("ROLLBACK")
		}
		c.Must("ALTER TABLE t SET (hybrid.resident_rows = -1)")
		for i, skewed := range []*rig.Conn{c, direct} {
			skewed.Must("BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT sum(v) FROM t; UPDATE t SET v = 0 WHERE id = %d", i+1)
		}
		c.Must("COMMIT")
		direct.Fails(cannotSerialize, "COMMIT")
	},
	"code that the proxy cannot plan": func(t *testing.T, c, _ *rig.Conn) {
		c.Must(`CREATE FUNCTION total() RETURNS bigint LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT sum(v) FROM t); END';
			CREATE FUNCTION inlined() RETURNS SETOF t LANGUAGE sql STABLE AS 'TABLE t';
			CREATE FUNCTION scalar() RETURNS bigint LANGUAGE sql STABLE AS 'SELECT count(*) FROM t';
			CREATE PROCEDURE wipe() LANGUAGE sql AS 'DELETE FROM t';
			CREATE FUNCTION peek() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM FROM t; RETURN NEW; END';
			CREATE TABLE watched (id int) USING heap; CREATE TRIGGER peek BEFORE INSERT ON watched FOR EACH ROW EXECUTE FUNCTION peek();
			CREATE VIEW hiding AS TABLE t; CREATE VIEW calling AS SELECT * FROM inlined()`)
		for _, sql := range []string{
			"SELECT total()", "SELECT total() FROM t WHERE id = 1", "SELECT scalar(), id FROM t", "SELECT * FROM inlined()",
			"SELECT * FROM inlined() i JOIN t USING (id)", "SELECT * FROM calling, t", "CALL wipe()", "INSERT INTO watched SELECT id FROM t",
			"DO 'BEGIN UPDATE t SET v = 0; END'", "DO 'BEGIN PERFORM FROM hiding; END'", "DO $$BEGIN EXECUTE 'TABLE t'; END$$",
			"SELECT query_to_xml('TABLE t', true, true, '')", "SELECT query_to_xml('TABLE t', true, true, '') FROM t",
			"SELECT table_to_xml('t', true, true, ''), id FROM t", "SELECT s.* FROM t, ts_stat('SELECT to_tsvector(v::text) FROM t') s",
		} {
			require.NotEmpty(t, c.Fails(unsupported, sql).Hint, sql)
		}
		c.Must("ALTER TABLE t SET (hybrid.resident_rows = -1)")
		require.Equal(t, 15, c.Int("SELECT total()"))
	},
	"a plan cached before the first eviction": func(_ *testing.T, c, direct *rig.Conn) {
		c.Must("CREATE TABLE u (id int); INSERT INTO u VALUES (1); CREATE FUNCTION rows_in_u() RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN count(*) FROM u; END'")
		direct.Must("PREPARE p AS SELECT count(*) FROM u; EXECUTE p; SELECT rows_in_u()")
		c.Must("CALL hybrid.evict('u')")
		direct.Fails(unsupported, "EXECUTE p")
		direct.Fails(unsupported, "SELECT rows_in_u()")
	},
	"a connection that bypasses the proxy": func(t *testing.T, c, direct *rig.Conn) {
		for _, sql := range []string{
			"TABLE t", "SELECT count(*) FROM t", "UPDATE t SET v = 0", "DELETE FROM t WHERE id = 1", "COPY (TABLE t) TO STDOUT",
			"INSERT INTO t VALUES (1, 0) ON CONFLICT DO NOTHING", "ALTER TABLE t ADD CHECK (v < 0)", "CREATE UNIQUE INDEX ON t ((v * 0))",
			"ALTER TABLE t SET ACCESS METHOD heap", "CREATE TABLE u AS TABLE t",
		} {
			require.Contains(t, direct.Fails(unsupported, sql).Hint, "hybridproxy", sql)
		}
		direct.Fails("23505", "INSERT INTO t VALUES (1, 0)")
		direct.Must("INSERT INTO t VALUES (6, 6)")
		direct.Must("VACUUM ANALYZE t")
		c.Must("CALL hybrid.evict()")
		require.Equal(t, 21, c.Int("SELECT sum(v) FROM t"))
		direct.Must("TRUNCATE t")
		require.Zero(t, c.Int("SELECT count(*) FROM t"))
	},
	"a join sees whole transactions, whichever table was flushed": func(t *testing.T, c, _ *rig.Conn) {
		c.Must("CREATE TABLE u AS TABLE t")
		c.Must("CALL hybrid.evict()")
		c.Must("UPDATE t SET v = v + 1 WHERE id = 1; UPDATE u SET v = v + 1 WHERE id = 1")
		c.Must("CALL hybrid.evict('t')")
		require.Equal(t, 5, c.Int("SET hybrid.route = 'lake'; SELECT count(*) FROM t JOIN u USING (id, v)"))
	},
	"an old snapshot's function, after every row has come back": func(_ *testing.T, c, _ *rig.Conn) {
		const count = "DO 'BEGIN ASSERT (SELECT count(*) FROM t) = 5; END'"
		for _, change := range []string{"SET (hybrid.resident_rows = -1)", "ADD CHECK (v > 0) NOT VALID"} {
			c.Must("ALTER TABLE t RESET (hybrid.resident_rows)")
			c.Must("CALL hybrid.evict()")
			c.Fails(unsupported, count)
			old := c.Again()
			old.Must("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT 1")
			c.Must("ALTER TABLE t " + change)
			old.Fails(unsupported, count)
			old.Close()
			c.Must(count)
		}
	},
	"a view's subquery, run by a write through it": func(_ *testing.T, c, _ *rig.Conn) {
		c.Must("CREATE TABLE u (id int) USING heap; CREATE VIEW others AS SELECT * FROM u WHERE id NOT IN (SELECT id FROM t) WITH CHECK OPTION")
		c.Fails(unsupported, "INSERT INTO others SELECT id FROM t WHERE id = 1")
		c.Fails(unsupported, "UPDATE others SET id = 1")
		c.Must("DELETE FROM others")
	},
	"a policy that reads a view": func(t *testing.T, c, _ *rig.Conn) {
		const view, policy = "CREATE OR REPLACE VIEW ids AS SELECT id FROM t", "CREATE POLICY p ON u USING (id NOT IN (TABLE ids))"
		c.Must("CREATE TABLE u (id int) USING heap; " + view)
		c.Fails(unsupported, policy)
		c.Must("CREATE OR REPLACE VIEW ids AS SELECT 1 AS id; " + policy)
		c.Fails(unsupported, view)
		c.Must("ALTER TABLE t SET (hybrid.resident_rows = -1); " + view)
		require.Equal(t, "a rule or a policy reads it", c.Value("SELECT stays_resident_because FROM hybrid.tables"))
	},
	"a prepared statement's times, under other settings": func(t *testing.T, c, _ *rig.Conn) {
		c.Must("CREATE TABLE u (day date PRIMARY KEY); INSERT INTO u VALUES ('2020-01-30')")
		c.Must("CALL hybrid.evict()")
		c.Must("INSERT INTO u VALUES ('2020-01-31'); PREPARE later AS DELETE FROM u WHERE day > '01/02/2020'")
		c.Must("SET DateStyle = 'ISO, DMY'")
		c.Must("EXECUTE later")
		require.Equal(t, 2, c.Int("SELECT count(*) FROM u"), "resident and cold rows meet one condition")
	},
	"tables whose rows cannot be loaded back stay resident": func(t *testing.T, c, _ *rig.Conn) {
		c.Must("ALTER TABLE t ADD CONSTRAINT late CHECK (v > 3) NOT VALID")
		c.Must("CALL hybrid.evict()")
		require.Equal(t, "5|it has a check constraint that is NOT VALID", c.Value("SELECT resident_rows, stays_resident_because FROM hybrid.tables"))
		c.Must("ALTER TABLE t DROP CONSTRAINT late")
		c.Must("CALL hybrid.evict()")
		require.Zero(t, c.Resident("t"))
	},
}

func TestHazards(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...)
	for name, hazard := range hazards {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := proxy.Fresh(t, rig.AllHybrid)
			c.Must("CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t SELECT n, n FROM generate_series(1, 5) n")
			c.Must("CALL hybrid.evict()")
			require.Zero(t, c.Resident("t"))
			hazard(t, c, rig.Connect(t, proxy.Site.Direct(c.Database())))
		})
	}
}
