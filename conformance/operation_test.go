package conformance

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

func TestVerifyNamesWhatWasPlanted(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...)
	c := proxy.Fresh(t)
	for _, table := range []string{"lost_file", "lost_stub", "wrong_total", "unlogged", "whole"} {
		c.Must(`CREATE TABLE %s (id int PRIMARY KEY, image int, copies int, gone text) USING hybrid;
			SELECT hybrid.add_balance('%[1]s', 'funds', 'copies', '{image}');
			INSERT INTO %[1]s SELECT n, n %% 3, 10, 'a "b"' FROM generate_series(1, 100) n`, table)
	}
	c.Must("CREATE TABLE keyless (v int) USING hybrid; INSERT INTO keyless VALUES (1), (1), (NULL)")
	c.Must("CALL hybrid.evict()")
	c.Must("UPDATE whole SET copies = 5 WHERE id < 10; DELETE FROM whole WHERE id = 50; ALTER TABLE whole DROP gone; INSERT INTO keyless VALUES (1)")
	c.Must("CREATE TABLE unflushed USING hybrid AS SELECT 1 AS id")
	require.Contains(t, proxy.Site.Verify(t, true), "public.whole: 99 rows")

	files, err := filepath.Glob(filepath.Join(proxy.Site.Warehouse, "*/lost_file-*/data/*.parquet"))
	require.NoError(t, err)
	require.NoError(t, os.Remove(files[0]))
	vandal := rig.Connect(t, proxy.Site.Direct(c.Database(), "session_replication_role=replica", "hybrid.internal=on"))
	vandal.Must("DELETE FROM hybrid_store.stubs_2 WHERE id = 42; UPDATE hybrid_store.totals_3 SET total = total + 7 WHERE d1 = 2")
	vandal.Must("INSERT INTO unlogged VALUES (500, 0, 0)")
	report := proxy.Site.Verify(t, false)
	require.Regexp(t, "lost_file: the lake cannot be read: .*"+filepath.Base(files[0]), report)
	require.Contains(t, report, "lost_stub: rows in the lake that have no stub: 1, such as (42)")
	require.Contains(t, report, `wrong_total: totals of balance "funds" that are too high: 1, such as (2) by 7`)
	require.Contains(t, report, "unlogged: resident rows that the lake lacks: 1, such as (500,0,0,)")
	require.Contains(t, report, `unlogged: totals of balance "funds" that are too low: 1, such as (0) by 1 in its count`)
	require.Equal(t, 5, strings.Count(report, "WRONG"), report)
}

func get(t *testing.T, proxy *rig.Proxy, path string) (status int, body string) {
	t.Helper()
	response, err := http.Get("http://" + regexp.MustCompile(`"metrics":"([^"]+)"`).FindStringSubmatch(proxy.Output())[1] + path)
	require.NoError(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, string(text)
}

func TestMetrics(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t, append(rig.NoFlushing, "--metrics-listen", "127.0.0.1:0")...)
	c := proxy.Fresh(t)
	c.Must("CREATE TABLE t (id int PRIMARY KEY, v int) USING hybrid; INSERT INTO t SELECT n, n FROM generate_series(1, 10) n")
	c.Must("CALL hybrid.evict()")
	c.Must("SELECT v FROM t WHERE id IN (1, 2)")
	c.Must("SET hybrid.route = 'lake'; SELECT sum(v) FROM t; INSERT INTO t VALUES (11), (12), (13)")
	_, body := get(t, proxy, "/metrics")
	table := `{database="` + c.Database() + `",table="public.t"} `
	for _, line := range []string{
		"backlog_changes" + table + "3\n", "lag_seconds" + table, "flush_seconds_count 1\n", "evicted_rows_total 10\n",
		"cold_fetches_total 1\n", "cold_rows_total 2\n", `statements_total{route="lake"} 1` + "\n", "clients 1\n",
		"lake_files" + table + "1\n", `cache_misses_total{tier="memory"} `,
	} {
		require.Contains(t, body, "\nhybridproxy_"+line)
	}
}

func TestSIGTERMDrains(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t, append(rig.NoFlushing, "--metrics-listen", "127.0.0.1:0", "--drain-timeout", "10m")...)
	busy := proxy.Fresh(t)
	idle, direct := busy.Again(), rig.Connect(t, proxy.Site.Direct(busy.Database()))
	busy.Must("CREATE TABLE t (id int) USING hybrid")
	busy.Must("BEGIN; INSERT INTO t VALUES (1)")
	status, _ := get(t, proxy, "/readyz")
	require.Equal(t, http.StatusOK, status)

	require.NoError(t, syscall.Kill(proxy.Process.PID(), syscall.SIGTERM))
	direct.Await("SELECT count(*) = 0 FROM pg_stat_activity WHERE pid = %d", idle.PID())
	idle.Fails("57P01", "SELECT 1")
	require.Error(t, rig.Login(busy.URL))
	status, _ = get(t, proxy, "/readyz")
	require.Equal(t, http.StatusServiceUnavailable, status)
	status, _ = get(t, proxy, "/healthz")
	require.Equal(t, http.StatusOK, status)

	busy.Must("INSERT INTO t VALUES (2)")
	busy.Must("COMMIT")
	<-proxy.Process.Done()
	rows, _ := rig.LakeRows(t, direct, "t")
	require.Equal(t, []string{"1", "2"}, rows)
}
