package conformance

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// together runs work on that many connections at once, after all have connected.
func together(t *testing.T, clients int, urls []string, work func(client int, c *rig.Conn)) {
	conns := make([]*rig.Conn, clients)
	for i := range conns {
		conns[i] = rig.Connect(t, urls[i%len(urls)])
	}
	var workers sync.WaitGroup
	for i, c := range conns {
		workers.Go(func() {
			defer c.Close()
			work(i, c)
		})
	}
	workers.Wait()
}

func TestTheFlushLooksPastOpenTransactions(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...)
	c := proxy.Fresh(t)
	c.Must("CREATE TABLE t (id int) USING hybrid")
	observer := rig.Connect(t, proxy.Site.Direct(c.Database()))
	open := func(rows int) *rig.Conn {
		writer := c.Again()
		writer.Must("BEGIN; INSERT INTO t SELECT generate_series(1, %d)", rows)
		return writer
	}
	open(20_000) // It is open in the cursor, and so is the next.
	late := open(2)
	c.Must("INSERT INTO t VALUES (0)")
	c.Must("CALL hybrid.flush()")
	late.Must("COMMIT")
	for range 2 {
		c.Must("INSERT INTO t VALUES (0)")
		open(20_000)
	}
	const count = "SELECT count(*) FROM hybrid_store.ledger, hybrid_store.%s(table_id, cursor)"
	require.Equal(t, 4, observer.Int(count, "committed"))
	observer.Must("SET enable_seqscan = off")
	pages := func(function string) int {
		var plans []struct {
			Plan struct {
				Hit  int `json:"Shared Hit Blocks"`
				Read int `json:"Shared Read Blocks"`
			}
		}
		explained := observer.Value("EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) "+count, function)
		require.NoError(t, json.Unmarshal([]byte(strings.ReplaceAll(explained, `\n`, "")), &plans))
		return plans[0].Plan.Hit + plans[0].Plan.Read
	}
	require.Less(t, 5*pages("committed"), pages("pending"))
}

func TestCommitModes(t *testing.T) {
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		proxy := rig.NewSite(t, engine).Start(t, rig.NoFlushing...)
		c := proxy.Fresh(t)
		c.Must("CREATE TABLE t (id int PRIMARY KEY) USING hybrid")
		c.Must("CALL hybrid.flush('t')")
		observer := rig.Connect(t, proxy.Site.Direct(c.Database()))
		pending := func() int { return observer.Int("SELECT count(*) FROM hybrid.sagas") }

		c.Must("INSERT INTO t VALUES (1), (2)")
		c.Must("INSERT INTO t VALUES (3)")
		require.Equal(t, []string{"pending|0|2", "pending|0|1"}, observer.Must("SELECT state, attempts, changes FROM hybrid.sagas ORDER BY saga_id"))
		require.Equal(t, "t|3|3|t", observer.Value("SELECT table_name, resident_rows, pending_changes, lag > '0' FROM hybrid.tables"))

		for _, statements := range [][]string{
			{"SET hybrid.commit = 'lake'", "INSERT INTO t VALUES (4)", "RESET hybrid.commit"},
			{"BEGIN", "SET LOCAL hybrid.commit = 'lake'", "INSERT INTO t VALUES (5)", "COMMIT"},
			{"BEGIN", "INSERT INTO t VALUES (6)", "SET LOCAL hybrid.commit = 'lake'", "COMMIT"},
			{"SET LOCAL hybrid.commit = 'lake'; DO $$BEGIN INSERT INTO t VALUES (7); END$$"},
			{"ALTER TABLE t SET (hybrid.commit = 'lake')", "INSERT INTO t VALUES (8)"},
		} {
			for _, sql := range statements {
				c.Must(sql)
			}
			require.Zero(t, pending(), "%q", statements)
		}
		require.Nil(t, c.RunBound("INSERT INTO t VALUES ($1)", false, "9").Err)
		require.Zero(t, pending())
		rows, before := rig.LakeRows(t, observer, "t")
		require.Equal(t, strings.Split("123456789", ""), rows)

		const writers = 32
		together(t, writers, []string{c.URL}, func(i int, c *rig.Conn) {
			assert.Nil(t, c.Run(fmt.Sprintf("INSERT INTO t VALUES (%d)", 100+i)).Err)
		})
		rows, after := rig.LakeRows(t, observer, "t")
		require.Len(t, rows, 9+writers)
		require.Less(t, len(after)-len(before), writers/2, "waiting commits share a flush")

		c.Must("ALTER TABLE t RESET (hybrid.commit)")
		c.Must("INSERT INTO t VALUES (10)")
		require.Equal(t, 1, pending())
	})
}

func TestATransactionCannotSlipOutOfItsCommitMode(t *testing.T) {
	c := rig.NewSite(t, rig.Embedded, map[string]string{"max_prepared_transactions": "1"}).Start(t, rig.NoFlushing...).Fresh(t)
	// A deferred trigger sees the setting with which Postgres commits.
	c.Must(`CREATE TABLE t (id int) USING hybrid; CREATE TABLE plain (id int);
		CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN RAISE NOTICE '%', current_setting('synchronous_commit'); RETURN NULL; END$$;
		CREATE CONSTRAINT TRIGGER tell AFTER INSERT ON plain INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION tell()`)
	for _, sql := range []string{
		"BEGIN; INSERT INTO plain VALUES (1)", "SET LOCAL synchronous_commit = off", "COMMIT",
		"BEGIN; INSERT INTO plain VALUES (1); INSERT INTO t VALUES (1)", "SET LOCAL synchronous_commit = off", "COMMIT",
		"SET LOCAL synchronous_commit = off; INSERT INTO plain VALUES (1); INSERT INTO t VALUES (2)",
	} {
		c.Must(sql)
	}
	require.Equal(t, []string{"off", "local", "local"}, c.Notices)

	for _, sql := range []string{"SET LOCAL hybrid.commit = 'lake'; INSERT INTO t VALUES (0)", "INSERT INTO t VALUES (0); SET LOCAL hybrid.commit = 'lake'"} {
		c.Must("BEGIN; " + sql)
		c.Fails(unsupported, "PREPARE TRANSACTION 'a'")
		c.Must("ROLLBACK")
	}
	c.Must("BEGIN; INSERT INTO t VALUES (3); PREPARE TRANSACTION 'a'")
	c.Must("CALL hybrid.flush()")
	c.Again().Must("COMMIT PREPARED 'a'")
	c.Must("CALL hybrid.flush()")
	rows, _ := rig.LakeRows(t, c, "t")
	require.Equal(t, []string{"1", "2", "3"}, rows)
}

func TestBadSettingsAndOptions(t *testing.T) {
	c := rig.NewSite(t, rig.Embedded).Start(t).Fresh(t)
	require.Equal(t, "log", c.Value("SHOW hybrid.commit"))
	c.Must("CREATE TABLE t (id int) USING hybrid WITH (fillfactor = 70, hybrid.resident_rows = 5); CREATE TABLE plain (id int)")
	for sql, code := range map[string]string{
		"SET hybrid.commit = 'never'":                                                                   "22023",
		"SET hybrid.rout = 'lake'":                                                                      "42704",
		"ALTER ROLE postgres SET hybrid.route = 'sea'":                                                  "22023",
		"ALTER TABLE t SET (hybrid.resident_rows = -2)":                                                 "22023",
		"ALTER TABLE t SET (hybrid.resident = 2)":                                                       "22023",
		"ALTER TABLE plain SET (hybrid.commit = 'lake')":                                                "22023",
		"CALL hybrid.flush('plain')":                                                                    "42809",
		"CALL hybrid.flush('absent')":                                                                   "42P01",
		"SELECT set_config('hybrid.commit', 'x', true); INSERT INTO t VALUES (1)":                       "22023",
		"SET LOCAL hybrid.route = 'lake'; SELECT sum(id) FROM t WHERE pg_backend_pid() % id = random()": "0A000",
	} {
		c.Fails(code, sql)
	}
	require.Equal(t, "5|log|{fillfactor=70}", c.Value("SELECT resident_rows_limit, commit_mode, reloptions FROM hybrid.tables, pg_class WHERE relname = 't'"))
}

func TestExplainGivesTheRoute(t *testing.T) {
	c := rig.NewSite(t, rig.Embedded).Start(t).Fresh(t)
	explain := func(sql string) string { return strings.Join(c.Must("EXPLAIN "+sql), "\n") }
	c.Must("CREATE TABLE t (id int PRIMARY KEY, v int) USING hybrid; CREATE TABLE plain (id int); INSERT INTO t VALUES (1, 1)")
	require.Contains(t, explain("SELECT sum(v) FROM t"), "Route: postgres\nWhy: the tables are small")
	require.NotContains(t, explain("SELECT sum(id) FROM plain"), "Route")
	c.Must("INSERT INTO t SELECT n, n FROM generate_series(2, 50000) n")
	c.Must("CALL hybrid.evict()")
	require.Regexp(t, `Route: lake \(DuckDB\)\nWhy: .+\nEngine SQL: SELECT .*sum\(`, explain("SELECT sum(v) FROM t"))
	require.Regexp(t, `Route: postgres\nWhy: a key .+\nFetch cold rows: public.t`, explain("SELECT v FROM t WHERE id = 7"))
	require.Contains(t, explain("DELETE FROM t WHERE id = 7"), "Load cold rows: public.t")
	require.Zero(t, c.Resident("t"))
}

func TestFlushOutlastsAnOutage(t *testing.T) {
	survive := func(t *testing.T, proxy *rig.Proxy, setDown func(bool)) {
		c := proxy.Fresh(t)
		c.Must("CREATE TABLE t (id int PRIMARY KEY, v int) USING hybrid; INSERT INTO t VALUES (1, 1), (2, 2)")
		c.Must("CALL hybrid.flush()")
		setDown(true)
		c.Must("UPDATE t SET v = 10 WHERE id = 1")
		c.Await("SELECT count(*) > 0 FROM hybrid.sagas WHERE state = 'retrying' AND attempts > 0 AND last_error <> ''")
		c.Must("INSERT INTO t VALUES (3, 3)")
		require.Equal(t, 15, c.Int("SELECT sum(v) FROM t"))
		c.Fails("58000", "CALL hybrid.flush()")

		waiter := c.Again()
		wait := waiter.Background("SET hybrid.commit = 'lake'; INSERT INTO t VALUES (4, 4)")
		c.Await("SELECT count(*) = 4 FROM t")
		require.NoError(t, waiter.CancelRequest(t.Context()))
		require.Nil(t, wait().Err)
		require.Contains(t, strings.Join(waiter.Notices, "\n"), "canceling the wait for the lake")

		setDown(false)
		c.Await("SELECT count(*) = 0 FROM hybrid.sagas")
		rows, _ := rig.LakeRows(t, c, "t")
		require.Equal(t, []string{"1|10", "2|2", "3|3", "4|4"}, rows)
	}
	t.Run("warehouse", func(t *testing.T) {
		site := rig.NewSite(t, rig.Embedded)
		survive(t, site.Start(t, "--flush-interval", "50ms"), func(down bool) {
			if away := site.Warehouse + ".away"; down {
				require.NoError(t, os.Rename(site.Warehouse, away))
				require.NoError(t, os.WriteFile(site.Warehouse, nil, 0o600))
			} else {
				require.NoError(t, os.Remove(site.Warehouse))
				require.NoError(t, os.Rename(away, site.Warehouse))
			}
		})
	})
	t.Run("trino", func(t *testing.T) {
		site := rig.NewSite(t, rig.Trino)
		server, err := url.Parse(site.Trino)
		require.NoError(t, err)
		relay := rig.NewRelay(t, server.Host)
		site.Trino = strings.Replace(site.Trino, server.Host, relay.Address, 1)
		survive(t, site.Start(t, "--flush-interval", "50ms"), relay.SetDown)
	})
}

func TestTableCarriesOnUnderTheOtherEngine(t *testing.T) {
	site := rig.NewSite(t, rig.Trino)
	trino, want := site.Trino, 0
	for round, flags := range [][]string{nil, {"--trino", trino}, {"--trino", trino, "--lake-writer", "native"}, nil} {
		site.Trino = ""
		proxy := site.Start(t, flags...)
		c := rig.Connect(t, proxy.URL("postgres", "hybrid.route=lake"))
		c.Must("CREATE TABLE IF NOT EXISTS t (id int PRIMARY KEY, v int) USING hybrid")
		c.Must("INSERT INTO t SELECT %d * 10 + n, 0 FROM generate_series(0, 9) n; DELETE FROM t WHERE id = %[1]d * 10; UPDATE t SET v = v + 1", round)
		want += 9 * (round + 1)
		c.Must("CALL hybrid.evict()")
		require.Equal(t, want, c.Int("SELECT sum(v) FROM t"))
		_, snapshots := rig.LakeRows(t, c, "t")
		snapshots = withoutCompactions(snapshots)
		require.Equal(t, round == 1, snapshots[len(snapshots)-1]["trino_query_id"] != "")
		var outside int
		require.NoError(t, testenv.TrinoDB(t).QueryRow("SELECT sum(v) FROM "+site.Catalog+".postgres__public.t").Scan(&outside))
		require.Equal(t, want, outside)
		require.NoError(t, proxy.Process.Stop())
	}
}

func TestLogIsTruncatedAndNeverUpdated(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t, "--resident-rows", "-1")
	c := proxy.Fresh(t)
	const logBytes = "(SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relnamespace = 'hybrid_store'::regnamespace AND relname ~ '^log_[0-9]$')"
	c.Must("CREATE TABLE t (id int PRIMARY KEY, pad text) USING hybrid")
	old := c.Again()
	old.Must("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
	c.Must("INSERT INTO t SELECT n, repeat('x', 1800) FROM generate_series(1, 20000) n")
	require.Greater(t, c.Int("SELECT "+logBytes), 32<<20)
	c.Await("SELECT " + logBytes + " < 16 << 20")

	// This snapshot is from before the rotation, and its write must not land in a segment that is thought closed.
	old.Must("INSERT INTO t VALUES (0, 'late')")
	old.Must("SAVEPOINT s; SET LOCAL hybrid.route = 'lake'")
	old.Fails("40001", "SELECT count(*) FROM t")
	old.Must("ROLLBACK TO s")
	require.Equal(t, 1, old.Int("SELECT count(*) FROM t"))
	old.Must("COMMIT")
	c.Must("CALL hybrid.flush()")
	rows, _ := rig.LakeRows(t, c, "t")
	require.Len(t, rows, 20001)
	require.Zero(t, c.Int("SELECT sum(n_tup_upd + n_tup_del) FROM pg_stat_all_tables WHERE schemaname = 'hybrid_store' AND relname ~ '^log_[0-9]$'"))
}
