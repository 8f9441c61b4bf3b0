package conformance

import (
	"fmt"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

const (
	proxyBackends = "FROM pg_stat_activity WHERE application_name = 'hybridproxy' AND backend_type = 'client backend'"
	// allIdle is for a connection to the database that --postgres names, where a proxy always has some.
	allIdle = "SELECT count(*) = 0 " + proxyBackends + " AND datname <> current_database()"
)

// countBackends keeps counting the proxies' own backends, and returns what stops that and gives the highest count.
func countBackends(t *testing.T, site *rig.Site) (most func() int) {
	admin := rig.Connect(t, site.Postgres)
	admin.Must("CREATE TABLE enough ()")
	// One pass over pg_stat_activity can see both a backend and the one that replaces it. Those that two passes see were
	// all there together.
	admin.Must(`CREATE FUNCTION most_backends() RETURNS int LANGUAGE plpgsql AS $$
		DECLARE most int := 0; seen int[];
		BEGIN
			WHILE NOT EXISTS (TABLE enough) LOOP
				PERFORM pg_sleep(0.005), pg_stat_clear_snapshot();
				seen := ARRAY(SELECT pid %s);
				PERFORM pg_stat_clear_snapshot();
				most := greatest(most, (SELECT count(*) %[1]s AND pid = ANY (seen)));
			END LOOP;
			RETURN most;
		END $$`, proxyBackends)
	wait := admin.Again().Background("SELECT most_backends()")
	return func() (most int) {
		admin.Must("INSERT INTO enough DEFAULT VALUES")
		outcome := wait()
		require.Nil(t, outcome.Err)
		_, err := fmt.Sscan(outcome.Rows()[0], &most)
		require.NoError(t, err)
		return most
	}
}

// inEach has each connection do its work beside the others.
func inEach(conns []*rig.Conn, work func(c *rig.Conn)) {
	var clients sync.WaitGroup
	for _, c := range conns {
		clients.Go(func() { work(c) })
	}
	clients.Wait()
}

// keepBusy runs statements that need each kind of the proxy's connections, and leaves a sum of 20 + rounds.
func keepBusy(t *testing.T, c *rig.Conn, rounds int) {
	script := []string{
		"CREATE TABLE t (id int PRIMARY KEY, v int) USING hybrid WITH (hybrid.resident_rows = 5)",
		"INSERT INTO t SELECT n, 1 FROM generate_series(1, 20) n",
		"CALL hybrid.evict()",
	}
	for n := range rounds {
		script = append(script, fmt.Sprintf("SET LOCAL hybrid.commit = 'lake'; UPDATE t SET v = v + 1 WHERE id = %d", n%20+1))
	}
	for _, sql := range append(script, "CALL hybrid.compact()", "CALL hybrid.evict()") {
		assert.Nil(t, c.Run(sql).Err, sql)
	}
	assert.Equal(t, []string{fmt.Sprint(20 + rounds)}, c.Run("SET LOCAL hybrid.route = 'lake'; SELECT sum(v) FROM t").Rows())
}

func TestThirtyDatabasesShareTwentyConnections(t *testing.T) {
	t.Parallel()
	const databases = 30
	site := rig.NewSite(t, rig.Embedded, map[string]string{"max_connections": "100", "autovacuum": "off"})
	proxy, admin := site.Start(t, "--metrics-listen", "127.0.0.1:0"), rig.Connect(t, site.Postgres)
	most := countBackends(t, site)
	var conns []*rig.Conn
	for range databases {
		conns = append(conns, proxy.Fresh(t))
	}
	inEach(conns, func(c *rig.Conn) { keepBusy(t, c, rig.Size(1, 20)) })

	// The clients stay connected. These rows make the head big enough to be worth counting, and are within its limit.
	first := conns[0].Database()
	conns[0].Must("CREATE TABLE other (id int) USING hybrid WITH (hybrid.resident_rows = 0)")
	conns[0].Must("CREATE TABLE wide (id int, note char(900)) USING hybrid WITH (hybrid.resident_rows = 200)")
	conns[0].Must("INSERT INTO wide SELECT n, n FROM generate_series(1, 100) n; SELECT pg_stat_force_next_flush()")
	admin.Await(allIdle)
	_, metrics := get(t, proxy, "/metrics")
	require.Equal(t, databases+2, strings.Count(metrics, "\nhybridproxy_lake_files{"))

	// Work on another table takes the proxy through all its tasks, and its backends' exit brings the counts up to date.
	const scans = "SELECT sum(seq_scan + coalesce(idx_scan, 0)) FROM pg_stat_user_tables WHERE relname IN ('t', 'wide')"
	direct := rig.Connect(t, site.Direct(first))
	before := direct.Int(scans)
	direct.Must("INSERT INTO other VALUES (1)")
	direct.Await("SELECT resident_rows = 0 FROM hybrid.tables WHERE table_name = 'other'")
	admin.Await(allIdle)
	require.Equal(t, before, direct.Int(scans), "scans of idle tables")

	for _, c := range conns {
		require.Equal(t, 20, c.Int("SELECT count(*) FROM t"))
	}
	require.LessOrEqual(t, most(), 20)
	site.Verify(t, true)
}

func TestFewestConnectionsServeManyDatabases(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Embedded)
	output, err := exec.Command(rig.Program(t), "serve", "--postgres", site.Postgres, "--max-postgres-connections", "8").CombinedOutput()
	require.Error(t, err)
	require.Contains(t, string(output), "--max-postgres-connections must be at least 9")

	proxy := site.Start(t, "--max-postgres-connections", "9")
	most := countBackends(t, site)
	var conns []*rig.Conn
	names := map[*rig.Conn]string{}
	for range 6 {
		c := proxy.Fresh(t)
		conns, names[c] = append(conns, c), c.Database()
	}
	inEach(conns, func(c *rig.Conn) { keepBusy(t, c, rig.Size(2, 50)) })

	// A database that has no connection misses the notification of this DDL.
	rig.Connect(t, site.Postgres).Await(allIdle)
	inEach(conns, func(c *rig.Conn) {
		direct := rig.Connect(t, site.Direct(names[c]))
		assert.Nil(t, direct.Run("CREATE VIEW v AS TABLE t").Err)
		assert.Equal(t, []string{"20"}, c.Run("SELECT count(*) FROM v").Rows())
	})
	require.LessOrEqual(t, most(), 9)
	site.Verify(t, true)
}

func TestLocksInOneDatabaseHoldUpNoOther(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Embedded)
	proxy := site.Start(t, "--max-postgres-connections", "9")
	locker, other := proxy.Fresh(t), proxy.Fresh(t)
	keepBusy(t, locker, 0)
	var waiters []*rig.Conn
	for range 8 {
		waiters = append(waiters, locker.Again())
	}
	locker.Must("INSERT INTO t VALUES (21, 1)")
	locker.Must("BEGIN; LOCK hybrid_store.proxies; LOCK hybrid_store.ledger IN EXCLUSIVE MODE")
	var outcomes []func() rig.Outcome
	for _, waiter := range waiters {
		outcomes = append(outcomes, waiter.Background("CALL hybrid.resume('t')"))
	}
	other.Await("SELECT count(*) >= 2 %s AND wait_event_type = 'Lock'", proxyBackends)
	keepBusy(t, other, 1)
	require.Equal(t, 21, locker.Int("SET LOCAL hybrid.route = 'lake'; SELECT sum(v) FROM t"))
	locker.Must("COMMIT")
	for _, outcome := range outcomes {
		require.Nil(t, outcome().Err)
	}
}

// Each proxy has one control connection for four databases, so neither is listening when most tables start to evict.
func TestEvictionWaitsForAProxyThatIsNotListening(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Embedded)
	reading, evicting := site.Start(t, "--max-postgres-connections", "9"), site.Start(t, "--max-postgres-connections", "9")
	var conns []*rig.Conn
	for range 4 {
		conns = append(conns, reading.Fresh(t))
	}
	inEach(conns, func(c *rig.Conn) {
		other := rig.Connect(t, evicting.URL(c.Database()))
		other.Must("CREATE TABLE t USING hybrid AS SELECT generate_series(1, 10) AS id")
		evicted := make(chan rig.Outcome, 1)
		go func() { evicted <- other.Run("CALL hybrid.evict()") }()
		for done := false; !done; {
			done = len(evicted) > 0
			outcome := c.Run("SELECT count(*) FROM t")
			done = !assert.Equal(t, []string{"10"}, outcome.Rows(), outcome) || done
			c.Must("SELECT pg_sleep(0.01)")
		}
		assert.Nil(t, (<-evicted).Err)
		assert.Equal(t, 0, c.Int("SELECT resident_rows FROM hybrid.tables"))
	})
}

func TestIdleDatabasesAreNotForgotten(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Embedded)
	proxy, admin := site.Start(t), rig.Connect(t, site.Postgres)
	doomed := site.Start(t, rig.NoFlushing...)
	names, clients := map[string]string{}, map[string]*rig.Conn{}
	for _, role := range []string{"written", "orphaned", "renamed", "evicted", "remade", "intruded"} {
		c := proxy.Fresh(t)
		c.Must("CREATE TABLE t USING hybrid AS SELECT 1 AS id")
		c.Must("CALL hybrid.flush()")
		names[role], clients[role] = c.Database(), c
	}
	clients["remade"].Close()
	admin.Await(allIdle)
	const public = "SELECT count(*) = 1 FROM hybrid_catalog.iceberg_tables WHERE hybrid_database = '%s' AND %s"

	rig.Connect(t, doomed.URL(names["evicted"])).Must("CALL hybrid.evict()")
	require.Equal(t, 1, clients["evicted"].Int("SELECT count(*) FROM t"))
	rig.Connect(t, doomed.URL(names["orphaned"])).Must("INSERT INTO t VALUES (2)")
	doomed.Kill()
	rig.Connect(t, site.Direct(names["written"])).Must("INSERT INTO t VALUES (2)")
	rig.Connect(t, site.Direct(names["renamed"])).Must("ALTER TABLE t RENAME TO u")
	admin.Must("UPDATE hybrid_catalog.iceberg_tables SET metadata_location = 'elsewhere' WHERE hybrid_database = '%s'", names["intruded"])
	admin.Must("DROP DATABASE " + names["remade"])
	admin.Must("CREATE DATABASE " + names["remade"])
	rig.Connect(t, proxy.URL(names["remade"])).Must("CREATE TABLE anew (id int) USING hybrid")

	for _, role := range []string{"written", "orphaned"} {
		direct := rig.Connect(t, site.Direct(names[role]))
		direct.Await("SELECT pending_changes = 0 FROM hybrid.tables")
		admin.Await(public, names[role], "metadata_location = '"+direct.Value("SELECT metadata_location FROM hybrid.tables")+"'")
		rows, _ := rig.LakeRows(t, direct, "t")
		require.Equal(t, []string{"1", "2"}, rows)
	}
	admin.Await(public, names["renamed"], "table_name = 'u'")
	admin.Await(public, names["remade"], "table_name = 'anew'")
	admin.Await(public, names["intruded"], "metadata_location <> 'elsewhere'")
}
