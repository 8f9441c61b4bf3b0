package recovery

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

var rewrite = flag.Bool("rewrite", false, "make the data folder of the newest format anew")

// dataDir is the same for every fixture and every run, since Iceberg's metadata holds whole paths.
const dataDir = "/tmp/hybridproxy-upgrade"

func serveFolder(t *testing.T, dir string, flags ...string) *rig.Proxy {
	cmd := exec.Command(rig.Program(t), append([]string{"serve", "--listen", "127.0.0.1:0", "--data-dir", dir}, flags...)...)
	cmd.Env = append(os.Environ(), "HYBRIDPROXY_PASSWORD="+password)
	return rig.Serve(t, cmd)
}

// claimDataDir keeps other runs out of it until the test ends.
func claimDataDir(t *testing.T) {
	lock, err := os.OpenFile(dataDir+".lock", os.O_CREATE|os.O_RDONLY, 0o644)
	require.NoError(t, err)
	require.NoError(t, child.Lock(t.Context(), lock))
	require.NoError(t, os.RemoveAll(dataDir))
	t.Cleanup(func() {
		require.NoError(t, os.RemoveAll(dataDir))
		require.NoError(t, lock.Close())
	})
}

func play(t *testing.T, c *rig.Conn, script string, throughProxy bool) {
	for _, step := range rig.ReadScript(t, script) {
		if throughProxy || !step.ProxyOnly {
			c.Must(step.SQL)
		}
	}
}

func TestEachFormatsDataFolderOpens(t *testing.T) {
	t.Parallel()
	migrations, err := filepath.Glob(rig.Checkout("catalog/sql/migrations/*.sql"))
	require.NoError(t, err)
	for format := 1; format <= len(migrations); format++ {
		t.Run(fmt.Sprint(format), func(t *testing.T) {
			fixture := fmt.Sprint("testdata/format-", format)
			if claimDataDir(t); *rewrite && format == len(migrations) {
				makeFixture(t, fixture)
			}
			rig.Run(t, "tar", "-xf", fixture+".tar.xz", "-C", filepath.Dir(dataDir))
			proxy := serveFolder(t, dataDir, shortRetention...)
			c, oracle := reconnect(t, proxy), rig.Connect(t, rig.Oracle(t))
			require.Equal(t, len(migrations), c.Int("SELECT version FROM hybrid_store.format"))
			awaitCleanUps(c, 1)
			play(t, oracle, fixture+".sql", false)
			rig.Replay{Oracle: oracle.URL, Proxy: c.URL, Placement: rig.EvictEachCommit}.Play(t, rig.ReadScript(t, "testdata/after-upgrade.sql"))
			require.Equal(t, "funds", c.Fails("23514", "INSERT INTO entries (account, amount) VALUES (50, -1000)").ConstraintName)
			require.Equal(t, "200|5100", c.Value("SET LOCAL hybrid.branch = 'kept'; SELECT count(*), sum(account) FROM entries"))

			// An outside reader may need its files for longer than the short retention.
			require.NoError(t, proxy.Process.Stop())
			c = reconnect(t, serveFolder(t, dataDir))
			rows, _ := rig.LakeRows(t, c, "entries")
			require.Len(t, rows, oracle.Int("SELECT count(*) FROM entries"))

			c.Must("CALL hybrid.drop_branch('kept')")
			definitions, err := os.ReadFile("testdata/definitions.sql")
			require.NoError(t, err)
			fresh := reconnect(t, serveFolder(t, rig.TempDir(t)))
			rig.RequireSameRows(t, fresh.Must(string(definitions)), c.Must(string(definitions)), "a new database and an upgraded one")
		})
	}
}

func makeFixture(t *testing.T, fixture string) {
	require.NoError(t, os.MkdirAll(filepath.Join(dataDir, "postgres"), 0o755)) // Postgres's own account must reach it.
	proxy := serveFolder(t, dataDir, rig.NoFlushing...)
	play(t, reconnect(t, proxy), fixture+".sql", true)
	require.NoError(t, proxy.Process.Stop())
	// After a clean stop the old WAL is of no use, and it would be half of the archive.
	postgres := node{t: t, data: filepath.Join(dataDir, "postgres/pgdata")}
	output, err := postgres.command("pg_resetwal", "--wal-segsize=1", postgres.data).CombinedOutput()
	require.NoError(t, err, "%s", output)
	pack := exec.Command("tar", "-cJf", fixture+".tar.xz", "-C", filepath.Dir(dataDir), filepath.Base(dataDir))
	pack.Env = append(os.Environ(), "XZ_OPT=-9")
	require.NoError(t, pack.Run())
	require.NoError(t, os.RemoveAll(dataDir))
}

func TestANewerFormatIsRefusedByName(t *testing.T) {
	t.Parallel()
	dir := rig.TempDir(t)
	proxy := serveFolder(t, dir)
	c := reconnect(t, proxy)
	c.Must("CREATE TABLE t USING hybrid AS SELECT 1 AS id")
	c.Must("UPDATE hybrid_store.format SET version = 999, written_by = pg_current_xact_id()")
	require.NotNil(t, c.Run("SELECT pg_sleep(600)").Err, "a running proxy ends the sessions")
	require.ErrorContains(t, rig.Login(through(proxy)), "format 999")
	require.NoError(t, proxy.Process.Stop())

	output, err := exec.Command(rig.Program(t), "serve", "--listen", "127.0.0.1:0", "--data-dir", dir).CombinedOutput()
	require.Error(t, err)
	require.Regexp(t, `database "postgres" holds hybridproxy format 999, and this program's is \d+: run a newer hybridproxy`, string(output))
}
