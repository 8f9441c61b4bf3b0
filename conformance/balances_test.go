package conformance

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

const checkViolation = "23514"

func TestBalancesExample(t *testing.T) {
	c := rig.NewSite(t, rig.Embedded).Start(t).Fresh(t)
	var last rig.Outcome
	for _, script := range []string{"schema.sql", "story.sql"} {
		for _, step := range rig.ReadScript(t, rig.Checkout("examples/balances/"+script)) {
			if step.MustFail {
				require.Equal(t, "per_document", c.Fails(checkViolation, step.SQL).ConstraintName)
			} else {
				last = c.Run(step.SQL)
				require.Nil(t, last.Err, step.SQL)
			}
		}
	}
	require.Equal(t, []string{"95.00"}, last.Rows())
}

func TestBalances(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...)
	for _, placement := range []rig.Placement{rig.AllResident, rig.EvictEachCommit} {
		t.Run(string(placement), func(t *testing.T) {
			c := proxy.Fresh(t, rig.AllHybrid)
			accept := func(sql string) {
				t.Helper()
				if c.Must(sql); placement == rig.EvictEachCommit && c.TxStatus() == 'I' {
					c.Must("CALL hybrid.evict()")
				}
			}
			refuse := func(balance, sql string) string {
				t.Helper()
				failure := c.Fails(checkViolation, sql)
				require.Equal(t, balance, failure.ConstraintName, sql)
				return failure.Detail
			}
			accept(`CREATE TABLE owners (name text PRIMARY KEY); INSERT INTO owners VALUES ('a'), ('b'), ('c');
				CREATE TABLE t (id int PRIMARY KEY, owner text REFERENCES owners ON UPDATE CASCADE, n numeric, points int)`)
			accept("INSERT INTO t VALUES (1, 'a', 10, 5), (2, 'b', 3, -1), (3, 'b', -4, NULL), (4, NULL, 2, 0)")

			refuse("by_owner", "SELECT hybrid.add_balance('t', 'by_owner', 'n', '{owner}')")
			accept("UPDATE t SET n = -3 WHERE id = 3")
			accept("SELECT hybrid.add_balance('t', 'by_owner', 'n', '{owner}'), hybrid.add_balance('t', 'all_points', 'points')")
			require.Equal(t, []string{"all_points|points|{}", "by_owner|n|{owner}"}, c.Must("SELECT name, amount, dimensions FROM hybrid.balances ORDER BY 1"))

			require.Equal(t, "Key (owner)=(a) has balance 10.0; change -10.5 would leave a deficit of 0.5.",
				refuse("by_owner", "INSERT INTO t VALUES (5, 'a', -10.5, 0)"))
			refuse("by_owner", "INSERT INTO t VALUES (5, NULL, -3, 0)")
			refuse("by_owner", "INSERT INTO t VALUES (5, 'c', 'NaN', 0)")
			refuse("by_owner", "UPDATE t SET n = 2 WHERE id = 2")
			refuse("by_owner", "UPDATE t SET owner = 'a' WHERE id = 2")
			refuse("by_owner", "DELETE FROM t WHERE id = 2")
			refuse("all_points", "DELETE FROM t WHERE id = 1")
			refuse("all_points", "SET session_replication_role = replica; INSERT INTO t VALUES (5, 'a', 0, -5)")
			require.Equal(t, checkViolation, c.CopyIn("COPY t FROM STDIN", "5\tc\t1\t0\n6\tc\t-2\t0\n").Code())

			// Only a statement's net change counts.
			accept("INSERT INTO t VALUES (5, 'c', -1, 0), (6, 'c', 1, 0)")
			accept("INSERT INTO t VALUES (5, 'c', -8, 0), (7, 'c', 7, 0) ON CONFLICT (id) DO UPDATE SET n = excluded.n")
			accept("INSERT INTO t VALUES (7, 'c', 9, 0), (8, 'c', -2, 0) ON CONFLICT (id) DO UPDATE SET n = excluded.n")
			accept("WITH gone AS (DELETE FROM t WHERE id = 7 RETURNING *) INSERT INTO t SELECT 9, owner, n, 0 FROM gone")
			merge := "MERGE INTO t USING (VALUES (9), (10)) v (id) ON t.id = v.id WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (v.id, 'c', "
			refuse("by_owner", merge+"8, 0)")
			accept(merge + "9, 0)")
			accept("UPDATE owners SET name = 'd' WHERE name = 'a'")
			accept("INSERT INTO owners VALUES ('a'); INSERT INTO t VALUES (11, 'd', -10, 0)")
			refuse("by_owner", "INSERT INTO t VALUES (12, 'a', -1, 0)")

			accept("BEGIN; SAVEPOINT s; INSERT INTO t VALUES (12, 'a', 5, 0); ROLLBACK TO s")
			refuse("by_owner", "INSERT INTO t VALUES (13, 'a', -1, 0)")
			accept("ROLLBACK")
			accept("ALTER TABLE t RENAME n TO amount; ALTER TABLE t ADD note text")
			refuse("by_owner", "INSERT INTO t VALUES (12, 'd', -1, 0)")
			refuse("by_owner", "ALTER TABLE t ALTER amount TYPE bigint USING amount - 1")
			c.Fails("2BP01", "ALTER TABLE t DROP amount")

			accept("TRUNCATE t")
			refuse("all_points", "INSERT INTO t VALUES (1, 'a', 0, -1)")
			accept("SELECT hybrid.drop_balance('t', name => 'all_points')")
			accept("INSERT INTO t VALUES (1, 'a', 0, -1)")
			refuse("by_owner", "INSERT INTO t VALUES (2, NULL, -1, 0)")

			for sql, code := range map[string]string{
				"SELECT hybrid.add_balance('t', 'by_owner', 'points')":       "42710",
				"SELECT hybrid.add_balance('t', 'x', 'owner')":               "42804",
				"SELECT hybrid.add_balance('t', 'x', 'amount', '{nothing}')": "42703",
				"SELECT hybrid.add_balance('pg_class', 'x', 'relpages')":     "42809",
				"SELECT hybrid.drop_balance('t', 'all_points')":              "42704",
			} {
				c.Fails(code, sql)
			}
		})
	}
}

// The script balance-sums.sql compares the answers with Postgres's. Here a total is falsified, to show when it is used.
func TestSumsComeFromTotals(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...)
	c := proxy.Fresh(t)
	c.Must(`CREATE TABLE t (id int PRIMARY KEY, who int, n int, m int) USING hybrid WITH (hybrid.resident_rows = -1);
		INSERT INTO t VALUES (1, 1, 5, 1), (2, 1, -5, 1); SELECT hybrid.add_balance('t', 'funds', 'n', '{who}')`)
	const sum, falsify = "SELECT sum(n) FROM t WHERE who = 1", "UPDATE hybrid_store.totals_1 SET total = 99"
	vandal := rig.Connect(t, proxy.Site.Direct(c.Database()))

	// To an older snapshot, totals that were made anew look empty.
	old := c.Again()
	old.Must("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT 1")
	const asked = "SELECT hybrid_session.total(0, 't', 'n', '{who}', '{1}')::text"
	vandal.Must("VACUUM FULL hybrid_store.totals_1")
	require.Equal(t, "0", old.Value(sum))
	require.Equal(t, "t", old.Value("SELECT (%s) IS NULL", asked))
	old.Must("COMMIT")

	vandal.Must(falsify)
	for _, placement := range []string{"SELECT 1", "ALTER TABLE t RESET (hybrid.resident_rows)", "CALL hybrid.evict()"} {
		c.Must(placement)
		require.Equal(t, "99", c.Value(sum))
		require.Equal(t, []string{"100"}, c.RunBound("SELECT coalesce(sum(t.n), 0) + 1 FROM t WHERE who = $1", false, "1").Rows())
	}
	require.Equal(t, []string{"Route: postgres", `Why: the total of balance "funds" is the sum`}, c.Must("EXPLAIN " + sum)[:2])
	for _, other := range []string{
		sum + " AND m = 1", "SET LOCAL hybrid.route = 'lake'; " + sum,
		"CREATE FUNCTION sum(int) RETURNS int RETURN 0; SET LOCAL search_path = public, pg_catalog; " + sum + " LIMIT 1",
	} {
		require.Equal(t, "0", c.Value(other), other)
	}

	require.Equal(t, "{99}", c.Value(asked))
	require.Equal(t, "t", c.Value("SET LOCAL ROLE pg_checkpoint; SELECT (%s) IS NULL", asked))
	vandal.Must("UPDATE hybrid_store.totals_1 SET total = 0, amounts = 3")
	require.Contains(t, proxy.Site.Verify(t, false), `totals of balance "funds" that are too high: 1, such as (1) by 1 in its count`)
}

func TestWritersThatATotalOrAStubWouldMissAreKeptAway(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded, map[string]string{"wal_level": "logical"}).Start(t, rig.NoFlushing...)
	publisher, c := proxy.Fresh(t), proxy.Fresh(t, rig.AllHybrid)
	const table, balance = "CREATE TABLE t (id int PRIMARY KEY, n int)", "SELECT hybrid.add_balance('t', 'funds', 'n')"
	publisher.Must(table + "; INSERT INTO t VALUES (1, 10), (2, 20); CREATE PUBLICATION p FOR TABLE t")
	publisher.Must("SELECT pg_create_logical_replication_slot('s', 'pgoutput')")
	subscribe := "CREATE SUBSCRIPTION s CONNECTION '" + proxy.Site.Direct(publisher.Database()) + "' PUBLICATION p WITH (create_slot = false)"

	c.Must(table + "; CREATE TABLE heir (LIKE t); " + balance)
	for _, sql := range []string{"CREATE TABLE child () INHERITS (t)", "ALTER TABLE heir INHERIT t", subscribe} {
		require.Contains(t, c.Fails(unsupported, sql).Message, "cannot have a balance")
	}
	c.Must("SELECT hybrid.drop_balance('t', 'funds'); INSERT INTO t VALUES (0, 0)")
	c.Must("CALL hybrid.evict()")
	c.Fails(unsupported, subscribe)

	c.Must("DELETE FROM t")
	c.Must(subscribe)
	defer c.Must("DROP SUBSCRIPTION s")
	c.Fails(unsupported, balance)
	c.Await("SELECT count(*) = 2 FROM t")
	c.Must("CALL hybrid.evict()")
	require.Equal(t, "a subscription writes to it", c.Value("SELECT stays_resident_because FROM hybrid.tables WHERE table_name = 't'"))
	publisher.Must("UPDATE t SET n = 11 WHERE id = 1; DELETE FROM t WHERE id = 2")
	c.Await("SET LOCAL hybrid.route = 'lake'; SELECT sum(n) = 11 FROM t")
}
