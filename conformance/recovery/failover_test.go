package recovery

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func kill(t *testing.T, pid string) {
	number, err := strconv.Atoi(pid)
	require.NoError(t, err)
	require.NoError(t, syscall.Kill(number, syscall.SIGKILL))
}

func TestPostgresCrashes(t *testing.T) {
	t.Parallel()
	primary := newPrimary(t)
	w := startWriters(t, siteOn(t, primary).Start(t, busy...))
	for range rig.Size(1, 20) {
		primary.crash()
		primary.start()
		w.awaitProgress()
		kill(t, primary.connect().Value("SELECT pg_backend_pid()")) // The postmaster lives on, and ends the others.
		w.awaitProgress()
	}
	w.finish()
}

func TestTheLogIsFlushedAfterACrashThoughNoClientReturns(t *testing.T) {
	t.Parallel()
	primary := newPrimary(t)
	c := reconnect(t, siteOn(t, primary).Start(t, rig.NoFlushing...))
	c.Must("CREATE TABLE t USING hybrid AS SELECT 1 AS id")
	primary.crash()
	primary.start().connect().Await("SELECT count(*) = 1 FROM hybrid_catalog.iceberg_tables")
}

func TestPrivatePostgresIsStartedAgain(t *testing.T) {
	t.Parallel()
	dir := rig.TempDir(t)
	proxy := serveFolder(t, dir)
	c := reconnect(t, proxy)
	c.Must("CREATE TABLE t USING hybrid AS SELECT 1 AS id")
	c.Must("CALL hybrid.evict()")
	c.Must("INSERT INTO t VALUES (2)")
	pids, err := os.ReadFile(filepath.Join(dir, "postgres/pgdata/postmaster.pid"))
	require.NoError(t, err)
	kill(t, strings.Fields(string(pids))[0])
	proxy.AwaitOutput(t, "has crashed", 1)
	require.Equal(t, 3, reconnect(t, proxy).Int("SELECT sum(id) FROM t"))
}

func TestFailoverToASynchronousStandby(t *testing.T) {
	t.Parallel()
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		primary := newPrimary(t)
		standby, admin := primary.standby(), primary.connect()
		admin.Must("ALTER SYSTEM SET synchronous_standby_names = '*'")
		admin.Must("SELECT pg_reload_conf()")
		admin.Await("SELECT sync_state = 'sync' FROM pg_stat_replication")
		site := siteOn(t, standby, primary) // The first host that answers is the wrong one.
		if engine == rig.Trino {
			site.AddTrino(t)
		}
		w := startWriters(t, site.Start(t, busy...))
		primary.crash()
		standby.promote()
		w.finish()
	})
}

func TestFailoverToAnAsynchronousStandby(t *testing.T) {
	t.Parallel()
	primary := newPrimary(t)
	standby := primary.standby()
	site := siteOn(t, primary, standby)
	w := startWriters(t, site.Start(t, busy...))
	replicated := w.take()
	standby.catchUp(primary)
	standby.cutOff()
	reconnect(t, w.proxy).Must("SET hybrid.commit = 'lake'; INSERT INTO orders VALUES (-1, 0); INSERT INTO kept VALUES (-1)")
	w.awaitProgress()
	primary.crash()
	standby.promote()
	primary.start()
	w.awaitProgress()
	w.take() // Asynchronous replication does not keep all that was acknowledged.

	kept := w.finish()
	require.Subset(t, kept, replicated)
	require.NotContains(t, kept, "-1")
	rig.RequireSameRows(t, kept, standby.connect().Must("TABLE kept"), "the old primary is back, and nobody uses it")
	rig.RequireSameRows(t, kept, reconnect(t, site.Start(t)).Must("TABLE kept"), "nor does a new proxy")
}

func TestFailoverFromAFrozenPrimary(t *testing.T) {
	t.Parallel()
	primary := newPrimary(t)
	standby := primary.standby()
	proxy := siteOn(t, primary, standby).Start(t, busy...)
	c := reconnect(t, proxy)
	c.Must("CREATE TABLE t (id int PRIMARY KEY) USING hybrid; INSERT INTO t VALUES (1)")
	c.Must("CALL hybrid.evict()")
	standby.catchUp(primary)
	primary.freeze()
	wait := c.Background("INSERT INTO t VALUES (2)")
	standby.promote()
	require.NotNil(t, wait().Err)
	c = reconnect(t, proxy)
	c.Fails("23505", "INSERT INTO t VALUES (1)")
	c.Must("SET hybrid.commit = 'lake'; INSERT INTO t VALUES (3)")
	rows, _ := rig.LakeRows(t, c, "t")
	require.Equal(t, []string{"1", "3"}, rows)
}

// The standby has the ledger that the flush began with, and none of the sagas that it read. Their IDs are used again.
func TestAFlushAndALakeCommitEndWithTheirPrimary(t *testing.T) {
	testenv.S3(t).Setenv(t)
	bucket := rig.NewBucket(t)
	primary := newPrimary(t)
	standby := primary.standby()
	site := &rig.Site{Postgres: urlOf(primary, standby), Warehouse: "s3://" + bucket.Name + "/lake"}
	proxy := site.Start(t, append([]string{"--s3-endpoint", bucket.Endpoint}, rig.NoFlushing...)...)
	c := reconnect(t, proxy)
	c.Must("CREATE TABLE t (id int PRIMARY KEY) USING hybrid; INSERT INTO t VALUES (1)")
	c.Must("CALL hybrid.flush()")
	standby.catchUp(primary)
	standby.cutOff()

	c.Must("DO 'BEGIN FOR n IN 1..10000 LOOP PERFORM pg_current_xact_id(); COMMIT; END LOOP; END'")
	held, release := bucket.HoldNextWrite(t, ".parquet")
	wait := c.Background("SET hybrid.commit = 'lake'; INSERT INTO t VALUES (2)")
	<-held
	primary.crash()
	standby.promote()
	reconnect(t, proxy).Must("INSERT INTO t VALUES (3)")
	release()
	require.NotNil(t, wait().Err, "a commit that the new primary lacks was acknowledged")
	requireRows(t, proxy, "t", []string{"1", "3"}, "--s3-endpoint", bucket.Endpoint)
}

func TestOnlyStandbysAreRefused(t *testing.T) {
	t.Parallel()
	primary := newPrimary(t)
	standby := primary.standby()
	primary.crash()
	for address, cause := range map[string]string{standby.url(): "the server is a standby", urlOf(primary, standby): "none of the hosts"} {
		output, err := exec.Command(rig.Program(t), "serve", "--listen", "127.0.0.1:0", "--data-dir", rig.TempDir(t), "--postgres", address).CombinedOutput()
		require.Error(t, err)
		require.Contains(t, string(output), cause)
		require.NotContains(t, string(output), password)
	}
}
