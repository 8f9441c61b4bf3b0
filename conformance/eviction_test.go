package conformance

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

// postgresBytes counts a table, and all that the proxy keeps in its database.
const postgresBytes = `SELECT sum(pg_total_relation_size(oid)) FROM pg_class
	WHERE relkind = 'r' AND (relname = 't' OR relnamespace = 'hybrid_store'::regnamespace)`

func TestBackgroundEviction(t *testing.T) {
	c := rig.NewSite(t, rig.Embedded).Start(t, "--resident-rows", "100", "--flush-interval", "50ms").Fresh(t, rig.AllHybrid)
	c.Must(`CREATE TABLE usual (id int PRIMARY KEY); CREATE TABLE nothing (id int PRIMARY KEY) WITH (hybrid.resident_rows = 0);
		CREATE TABLE everything (id int PRIMARY KEY) WITH (hybrid.resident_rows = -1)`)
	for _, table := range []string{"everything", "nothing", "usual"} {
		c.Must("BEGIN; INSERT INTO %s SELECT generate_series(1, 1000); COMMIT; INSERT INTO %[1]s SELECT generate_series(1001, 1100)", table)
	}
	c.Await("SELECT array_agg(resident_rows ORDER BY table_name) = '{1100, 0, 100}' FROM hybrid.tables")
	require.Equal(t, 1000, c.Int("SELECT max(id) FROM hybrid_store.stubs_1"), "the oldest rows leave first")

	c.Must("CALL hybrid.evict()")
	require.Equal(t, []string{"the rows of public.everything stay in Postgres, because its resident_rows is -1"}, c.Notices)
	require.Zero(t, c.Resident("usual"))
	c.Must("ALTER TABLE usual SET (hybrid.resident_rows = -1)")
	require.Equal(t, 1100, c.Resident("usual"))
}

func TestIndexedReadsFetchOnlyWhatTheyNeed(t *testing.T) {
	c := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...).Fresh(t, rig.AllHybrid)
	c.Must("CREATE TABLE t (id int PRIMARY KEY, grp int, v text); CREATE INDEX ON t (grp); CREATE TABLE picks (id int PRIMARY KEY, pick int) USING heap")
	c.Must("INSERT INTO t SELECT n, n / 5, 'v' || n FROM generate_series(1, 50000) n; INSERT INTO picks VALUES (1, 77); ANALYZE")
	c.Must("CALL hybrid.evict()")
	c.Must("UPDATE t SET v = v WHERE id = 9")
	c.Must("BEGIN READ ONLY")
	fetched := regexp.MustCompile(`Function Scan on cold_rows .*actual rows=(\d+)`)
	for sql, rows := range map[string]int{
		"SELECT v FROM t WHERE id = 9":                                 0,
		"SELECT v FROM t WHERE id = 8":                                 1,
		"SELECT v FROM t WHERE id IN (8, 9, 40000)":                    2,
		"SELECT v FROM t WHERE id BETWEEN 100 AND 109":                 10,
		"SELECT v FROM t WHERE grp = 30":                               5,
		"SELECT v FROM t ORDER BY id DESC LIMIT 3":                     3,
		"SELECT v FROM t WHERE id > 7 ORDER BY id LIMIT 3":             2,
		"SELECT v FROM picks JOIN t ON t.id = pick WHERE picks.id = 1": 1,
	} {
		plan := strings.Join(c.Must("EXPLAIN (ANALYZE, COSTS off, TIMING off) "+sql), "\n")
		require.Contains(t, plan, "Route: postgres")
		require.NotContains(t, plan, "Seq Scan on stubs")
		require.Regexp(t, fetched, plan)
		require.Equal(t, strconv.Itoa(rows), fetched.FindStringSubmatch(plan)[1], "%s\n%s", sql, plan)
	}
	c.Must("COMMIT")
	require.Equal(t, 1, c.Resident("t"))
	c.Must("DELETE FROM t WHERE v = 'v500'; UPDATE t SET v = 'w' WHERE v LIKE 'v4999_'")
	require.Equal(t, 11, c.Resident("t"), "a predicate with no index loads only its matches")
}

func TestDiskUseLevelsOff(t *testing.T) {
	c := rig.NewSite(t, rig.Embedded).Start(t, "--resident-rows", "5000", "--flush-interval", "50ms").Fresh(t, rig.AllHybrid)
	c.Must("CREATE TABLE t (id serial PRIMARY KEY, pad text)")
	var sizes []int
	for range 12 {
		c.Must("INSERT INTO t (pad) SELECT repeat('x', 300) FROM generate_series(1, 6000)")
		c.Await("SELECT resident_rows <= 5000 FROM hybrid.tables")
		sizes = append(sizes, c.Int("SELECT pg_total_relation_size('t')"))
	}
	require.Less(t, sizes[11], sizes[3]*3/2, "three times the rows: %v", sizes)
	c.Must("CALL hybrid.evict()")
	require.LessOrEqual(t, c.Int("SELECT pg_total_relation_size('t')"), 16<<10)
}

func TestEvictedTableIsAFifthOfTheSize(t *testing.T) {
	rows, columns, values := rig.Size(30_000, 1_000_000), "id bigint PRIMARY KEY, code text UNIQUE", "n, left(md5(n::text), 5) || lpad(n::text, 7, '0')"
	for i := range 49 {
		columns += fmt.Sprintf(", n%d bigint, s%[1]d text", i)
		values += fmt.Sprintf(", n * %d, substr(hash, %d, 12)", i+2, i%20+1)
	}
	fill := fmt.Sprintf("CREATE TABLE t (%s); INSERT INTO t SELECT %s FROM generate_series(1::bigint, %d) n, md5(n::text) hash", columns, values, rows)
	plain := rig.Connect(t, rig.Oracle(t))
	plain.Must(fill)
	c := rig.NewSite(t, rig.Embedded).Start(t).Fresh(t, rig.AllHybrid)
	c.Must(fill)
	c.Must("CALL hybrid.evict()")
	hybridBytes, plainBytes := c.Int(postgresBytes), plain.Int("SELECT pg_total_relation_size('t')")
	t.Logf("%d rows: %d bytes evicted, %d plain, a ratio of %.3f", rows, hybridBytes, plainBytes, float64(hybridBytes)/float64(plainBytes))
	require.LessOrEqual(t, hybridBytes, plainBytes/5)
	const sample = "SELECT * FROM t WHERE id IN (1, 12345) ORDER BY id"
	require.Equal(t, plain.Must(sample), c.Must(sample))
}

func TestUpdateOfEveryColdRowStreams(t *testing.T) {
	rows := rig.Size(60_000, 2_000_000)
	site := rig.NewSite(t, rig.Embedded)
	proxy := site.Start(t, rig.NoFlushing...)
	c := rig.Connect(t, proxy.URL("postgres", rig.AllHybrid))
	c.Must("CREATE TABLE t (id int PRIMARY KEY, n int, pad text); INSERT INTO t SELECT k, 1, repeat(md5(k::text), 3) FROM generate_series(1, %d) k", rows)
	c.Must("CALL hybrid.evict()")
	require.NoError(t, proxy.Process.Stop())

	proxy = site.Start(t, rig.NoFlushing...)
	c = rig.Connect(t, proxy.URL("postgres"))
	require.Equal(t, fmt.Sprintf("UPDATE %d", rows), c.Run("UPDATE t SET n = n + 1 WHERE pad <> ''").Results[0].Tag)
	if status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", proxy.Process.PID())); err == nil {
		t.Logf("%d rows: the proxy's %s", rows, regexp.MustCompile(`VmHWM.*`).Find(status))
	}
	c.Must("CALL hybrid.flush()")
	require.Equal(t, 2*rows, c.Int("SET hybrid.route = 'lake'; SELECT sum(n) FROM t"))
}

// Answers queue for the proxy's own connections, here for longer than a lease lasts.
func TestAHerdOfReadersOutlastsASlowMailbox(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t)
	c := proxy.Fresh(t)
	c.Must("CREATE TABLE t (id int PRIMARY KEY, n int) USING hybrid; INSERT INTO t VALUES (1, 5)")
	c.Must("CALL hybrid.evict()")
	readers := make([]*rig.Conn, 40)
	for i := range readers {
		readers[i] = c.Again()
	}
	rig.Connect(t, proxy.Site.Direct(c.Database())).Must(`SET session_replication_role = replica; SET hybrid.internal = on;
		ALTER FUNCTION hybrid_store.deliver RENAME TO deliver_now;
		CREATE FUNCTION hybrid_store.deliver(integer, text) RETURNS void LANGUAGE sql AS 'SELECT pg_sleep(3); SELECT hybrid_store.deliver_now($1, $2)'`)
	var waits []func() rig.Outcome
	for _, reader := range readers {
		waits = append(waits, reader.Background("SELECT n FROM t WHERE id = 1"))
	}
	for _, wait := range waits {
		outcome := wait()
		require.Nil(t, outcome.Err)
		require.Equal(t, []string{"5"}, outcome.Rows())
	}
}
