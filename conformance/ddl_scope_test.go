package conformance

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

// None of these bears on the table t.
var unrelatedDDL = []string{
	"CREATE SEQUENCE s", "ALTER SEQUENCE s RESTART", "DROP SEQUENCE s",
	"CREATE TEMPORARY TABLE scratch (id int PRIMARY KEY)", "DROP TABLE scratch",
	"CREATE SCHEMA x", "CREATE TYPE x.kind AS ENUM ('a')", "ALTER TYPE x.kind RENAME VALUE 'a' TO 'b'",
	"CREATE TABLE x.plain (id int PRIMARY KEY, kind x.kind) USING heap", "CREATE INDEX i ON x.plain (kind)", "DROP INDEX x.i",
	"CREATE FUNCTION x.f() RETURNS int RETURN 1", "CREATE VIEW x.v AS SELECT x.f()", "CREATE OR REPLACE FUNCTION x.f() RETURNS int RETURN 2",
	"CREATE POLICY p ON x.plain USING (id > 0)", "GRANT SELECT ON x.plain TO PUBLIC", "COMMENT ON TABLE x.plain IS 'plain'",
	"CREATE TABLE x.other (id int PRIMARY KEY) USING hybrid", "ALTER TABLE x.other ADD v text", "DROP TABLE x.other",
	"ALTER SCHEMA x RENAME TO y", "DROP SCHEMA y CASCADE",
}

func TestDDLTouchesOnlyWhatItBearsOn(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded, map[string]string{"max_prepared_transactions": "5", "wal_level": "logical"}).Start(t, rig.NoFlushing...)
	cold := func(t *testing.T) (c, direct *rig.Conn) {
		t.Parallel()
		c = proxy.Fresh(t, rig.AllHybrid)
		c.Must(`CREATE TYPE mood AS ENUM ('calm'); CREATE TABLE t (id int PRIMARY KEY, v int CHECK (v > 0), mood mood);
			CREATE UNIQUE INDEX t_v ON t (v); INSERT INTO t VALUES (1, 1, 'calm'), (2, 2, 'calm')`)
		c.Must("CALL hybrid.evict()")
		return c, rig.Connect(t, proxy.Site.Direct(c.Database()))
	}
	t.Run("it waits for no other table's lock", func(t *testing.T) {
		c, direct := cold(t)
		direct.Must("BEGIN; LOCK t")
		c.Must("SET lock_timeout = '5s'")
		for _, sql := range unrelatedDDL {
			c.Must(sql)
		}
	})
	t.Run("it leaves other sessions their plans", func(t *testing.T) {
		c, _ := cold(t)
		other := c.Again()
		for _, sql := range unrelatedDDL {
			c.Must("UPDATE t SET v = v WHERE id = 1")
			other.Must(sql)
		}
		require.Equal(t, len(unrelatedDDL), c.Int("SELECT generic_plans + custom_plans FROM pg_prepared_statement() WHERE statement LIKE '%%.load(%%'"))
	})
	t.Run("its transaction can be prepared", func(t *testing.T) {
		c, direct := cold(t)
		prepare := func(conn *rig.Conn, sql string) {
			conn.Must("BEGIN")
			conn.Must(sql)
			conn.Must("PREPARE TRANSACTION 'ddl'")
		}
		prepare(direct, "CREATE TABLE plain (id int); CREATE FUNCTION f() RETURNS int RETURN 1")
		direct.Must("COMMIT PREPARED 'ddl'")
		prepare(c, "ALTER TABLE t RENAME TO u")
		c.Must("COMMIT PREPARED 'ddl'")
		require.Equal(t, 2, c.Again().Int("SELECT count(*) FROM u"))
		prepare(direct, "ALTER TABLE u RENAME TO w")
		direct.Must("COMMIT PREPARED 'ddl'")
		require.Eventually(t, func() bool { return c.Run("TABLE w").Err == nil }, time.Minute, 50*time.Millisecond)
		require.Equal(t, 2, c.Int("SELECT count(*) FROM w"))
	})
	t.Run("a dropped index is no longer proven", func(t *testing.T) {
		c, direct := cold(t)
		direct.Must("REINDEX TABLE CONCURRENTLY t")
		direct.Must("DROP INDEX t_v")
		direct.Must("INSERT INTO t VALUES (3, 1)")
		direct.Fails(unsupported, "CREATE UNIQUE INDEX t_v ON t (v)")
		c.Fails("23505", "CREATE UNIQUE INDEX t_v ON t (v)")
	})
	t.Run("what a table is made with is followed", func(t *testing.T) {
		c, direct := cold(t)
		c.Must(`CREATE SCHEMA lib; CREATE FUNCTION lib.half(n int) RETURNS int IMMUTABLE RETURN n / 2;
			CREATE TABLE u (n int); CREATE UNIQUE INDEX ON u (lib.half(n)); INSERT INTO u VALUES (2)`)
		for _, rename := range []string{"ALTER FUNCTION lib.half RENAME TO halve", "ALTER SCHEMA lib RENAME TO library"} {
			c.Must("CALL hybrid.evict()")
			require.Zero(t, c.Resident("u"))
			direct.Must(rename)
			c.Fails("23505", "INSERT INTO u VALUES (3)")
		}
		direct.Must("DROP STATISTICS hybrid_store.guard_1")
		direct.Fails(unsupported, "TABLE t")
		direct.Fails(unsupported, "ALTER TYPE mood RENAME VALUE 'calm' TO 'still'")
	})
	t.Run("an old snapshot cannot miss a table", func(t *testing.T) {
		c, direct := cold(t)
		for i, ddl := range []string{"ALTER TABLE u0 DROP v", "CREATE TABLE child (id int REFERENCES u1)", "DROP TYPE mood CASCADE"} {
			direct.Must("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
			c.Must("CREATE TABLE u%[1]d (id int PRIMARY KEY, v int, mood mood); INSERT INTO u%[1]d VALUES (1, 1, 'calm')", i)
			c.Must("CALL hybrid.evict()")
			direct.Must("CREATE TEMPORARY TABLE scratch (id int PRIMARY KEY); DROP TABLE scratch")
			direct.Fails(cannotSerialize, ddl)
			direct.Must("ROLLBACK")
		}
	})
	t.Run("a first eviction waits for DDL that locks no table", func(t *testing.T) {
		c, direct := cold(t)
		c.Must("CREATE SCHEMA s; CREATE TABLE s.u (id int PRIMARY KEY); INSERT INTO s.u VALUES (1)")
		direct.Must("BEGIN; ALTER SCHEMA s RENAME TO renamed")
		c.Fails("55P03", "CALL hybrid.evict('s.u')")
		direct.Must("COMMIT")
		c.Must("CALL hybrid.evict()")
		require.Equal(t, 2, c.Int("UPDATE renamed.u SET id = 2 RETURNING id"))
	})
	t.Run("one table's trouble is its own, and has a cure", func(t *testing.T) {
		c, direct := cold(t)
		direct.Must("SET session_replication_role = replica; SET hybrid.internal = on; ALTER TABLE t ADD CHECK (v < 9); RESET ALL")
		for _, sql := range unrelatedDDL {
			c.Must(sql)
		}
		require.Contains(t, c.Value("SELECT stays_resident_because FROM hybrid.tables"), "has yet to follow")
		_, cure, _ := strings.Cut(c.Fails(unsupported, "ALTER TABLE t ALTER v SET DEFAULT 1").Hint, "first run ")
		c.Must(strings.TrimSuffix(cure, "."))
		c.Must("ALTER TABLE t ALTER v SET DEFAULT 1; ALTER TABLE t RESET (hybrid.resident_rows)")
		c.Must("CALL hybrid.evict()")
		require.Zero(t, c.Resident("t"))
	})
	t.Run("a publication of all tables leaves ours working", func(t *testing.T) {
		c, direct := cold(t)
		c.Must("SELECT hybrid.add_balance('t', 'before', 'v')")
		c.Must("CREATE PUBLICATION everything FOR ALL TABLES")
		c.Must("SELECT hybrid.add_balance('t', 'after', 'v'); UPDATE t SET v = v + 10")
		c.Must("CALL hybrid.pause()")
		c.Must("CALL hybrid.resume()")
		c.Must("CALL hybrid.flush()")
		direct.Must("CALL hybrid_store.forget_the_past('1s')")
		const unidentified = `SELECT c.oid::regclass FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
			WHERE nspname IN ('hybrid_store', 'hybrid_catalog') AND relkind = 'r' AND relpersistence = 'p' AND relname NOT LIKE 'log\_%'
			  AND relreplident <> 'f' AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)`
		require.Empty(t, direct.Must(unidentified))
		require.Empty(t, rig.Connect(t, proxy.Site.Postgres).Must(unidentified))
	})
}
