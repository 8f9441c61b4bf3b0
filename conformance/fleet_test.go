package conformance

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// fleet starts proxies on one site, and returns their URLs for a new database in which all of them work.
func fleet(t *testing.T, site *rig.Site, size int, flags ...string) (proxies []*rig.Proxy, urls []string) {
	database := site.Database(t)
	for range size {
		proxy := site.Start(t, flags...)
		proxies, urls = append(proxies, proxy), append(urls, proxy.URL(database))
		rig.Connect(t, proxy.URL(database))
	}
	return proxies, urls
}

func fiftyWriters(t *testing.T, site *rig.Site) {
	const writers = 50
	rounds := rig.Size(6, 100)
	_, urls := fleet(t, site, 3, "--flush-interval", "100ms", "--resident-rows", "100")
	c := rig.Connect(t, urls[0])
	c.Must("CREATE TABLE t (writer int, n int, v int, PRIMARY KEY (writer, n)) USING hybrid")
	together(t, writers, urls, func(writer int, c *rig.Conn) {
		for n := range rounds {
			assert.Nil(t, c.Run(fmt.Sprintf("INSERT INTO t VALUES (%d, %d, 0)", writer, n)).Err)
			assert.Nil(t, c.Run(fmt.Sprintf("UPDATE t SET v = v + 1 WHERE writer = %d AND n = %d", writer, n/2)).Err)
		}
	})
	require.Equal(t, writers*rounds, c.Int("SET LOCAL hybrid.route = 'lake'; SELECT sum(v) FROM t"))
	c.Must("CALL hybrid.flush()")
	rows, _ := rig.LakeRows(t, c, "t")
	want := c.Must("SELECT w, n, CASE WHEN n < %d / 2 THEN 2 ELSE 0 END FROM generate_series(0, %d - 1) w, generate_series(0, %[1]d - 1) n", rounds, writers)
	rig.RequireSameRows(t, want, rows, "the lake")
}

func TestFiftyWritersOverThreeProxies(t *testing.T) {
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) { fiftyWriters(t, rig.NewSite(t, engine)) })
	if rig.Long() {
		t.Run("cluster", func(t *testing.T) {
			site := rig.NewSite(t, rig.Embedded)
			site.AddTrinoAt(t, testenv.TrinoCluster(t, 2))
			fiftyWriters(t, site)
		})
	}
}

func TestLeasesSpreadAndOutliveTheirHolders(t *testing.T) {
	const tables = 40
	proxies, urls := fleet(t, rig.NewSite(t, rig.Embedded), 3, "--flush-interval", "50ms")
	c := rig.Connect(t, urls[0])
	each := func(sql string) {
		for i := range tables {
			c.Must(sql, i)
		}
	}
	const holders = "SELECT count(DISTINCT lease_holder) = %d AND count(lease_holder) = count(*) FROM hybrid.tables"
	each("CREATE TABLE t%d (id int PRIMARY KEY) USING hybrid")
	c.Await(holders, 3)

	proxies[1].Kill()
	each("INSERT INTO t%d VALUES (1)")
	c.Await(holders, 2)
	require.NoError(t, syscall.Kill(proxies[2].Process.PID(), syscall.SIGSTOP))
	each("INSERT INTO t%d VALUES (2)")
	c.Must("CALL hybrid.flush()")
	c.Await(holders, 1)

	require.NoError(t, syscall.Kill(proxies[2].Process.PID(), syscall.SIGCONT))
	each("INSERT INTO t%d VALUES (3)")
	c.Await(holders, 2)
	c.Must("CALL hybrid.flush()")
	require.Equal(t, tables, strings.Count(proxies[0].Site.Verify(t, true), ": 3 rows"))
}

func TestPauseAndBacklog(t *testing.T) {
	c := rig.NewSite(t, rig.Embedded).Start(t, "--flush-interval", "50ms", "--max-backlog", "100", "--backlog-wait", "100ms").Fresh(t)
	c.Must("CREATE TABLE t (id int) USING hybrid")
	c.Must("CREATE TABLE other (id int) USING hybrid")
	c.Must("CALL hybrid.flush()")
	c.Must("CALL hybrid.pause('t')")
	location := c.Location("t")
	c.Must("INSERT INTO t SELECT generate_series(1, 101)")
	require.Equal(t, "paused", c.Value("SELECT state FROM hybrid.sagas"))
	c.Fails("55000", "CALL hybrid.flush()")

	c.Await("SELECT pg_sequence_last_value('hybrid_store.backlogged') <> 0")
	require.Equal(t, "Flushing is paused.", c.Fails("53400", "INSERT INTO t VALUES (0)").Detail)
	c.Must("SET hybrid.commit = 'lake'; INSERT INTO other VALUES (1); RESET hybrid.commit")
	require.Equal(t, location, c.Location("t"))

	c.Must("CALL hybrid.resume('t')")
	c.Await("SELECT pg_sequence_last_value('hybrid_store.backlogged') = 0")

	c.Must("CALL hybrid.pause()")
	c.Must("CREATE TABLE later (id int) USING hybrid")
	require.Equal(t, "t", c.Value("SELECT bool_and(paused) FROM hybrid.tables"))
	c.Must("CALL hybrid.resume()")
	c.Must("CALL hybrid.flush()")
}

func TestWriterWaitsOutABacklog(t *testing.T) {
	c := rig.NewSite(t, rig.Embedded).Start(t, "--max-backlog", "100", "--backlog-wait", "10m").Fresh(t)
	c.Must("CALL hybrid.pause()")
	c.Must("CREATE TABLE t USING hybrid AS SELECT 0 AS id; INSERT INTO t SELECT generate_series(1, 101)")
	c.Await("SELECT pg_sequence_last_value('hybrid_store.backlogged') <> 0")
	waiter := c.Again()
	wait := waiter.Background("BEGIN ISOLATION LEVEL REPEATABLE READ; INSERT INTO t VALUES (102); COMMIT")
	c.Await("SELECT wait_event = 'PgSleep' FROM pg_stat_activity WHERE pid = %d", waiter.PID())
	c.Must("CALL hybrid.resume()")
	require.Nil(t, wait().Err)
	require.Equal(t, 103, c.Int("SELECT count(*) FROM t"))
}

func TestOutsideWriterIsUndoneAndReported(t *testing.T) {
	proxy := rig.NewSite(t, rig.Trino).Start(t)
	c := proxy.Fresh(t, "hybrid.route=lake")
	c.Must("CREATE TABLE t (id int PRIMARY KEY) USING hybrid; INSERT INTO t VALUES (1), (2)")
	c.Must("CALL hybrid.evict()")
	trino, table := testenv.TrinoDB(t), proxy.Site.Catalog+"."+c.Database()+"__public.t"
	_, err := trino.Exec("DELETE FROM " + table + " WHERE id = 1")
	require.NoError(t, err)
	require.Equal(t, 3, c.Int("SELECT sum(id) FROM t"))
	c.Await("SELECT outside_commit IS NOT NULL FROM hybrid.tables")
	require.Contains(t, proxy.Output(), "an outside writer committed")

	for _, sql := range []string{"DROP TABLE " + table, "ALTER TABLE " + table + " RENAME TO u"} {
		_, err = trino.Exec(sql)
		require.Error(t, err, sql)
	}
	var sum int
	require.NoError(t, trino.QueryRow("SELECT sum(id) FROM "+table).Scan(&sum))
	require.Equal(t, 3, sum)
	proxy.Site.Verify(t, true)
}
