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
	"github.com/hybridproxy/hybridproxy/internal/pgserver"
	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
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

func unpack(t *testing.T, fixture string) {
	rig.Run(t, "tar", "-xf", fixture+".tar.xz", "-C", filepath.Dir(dataDir))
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
			unpack(t, fixture)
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

			fresh := reconnect(t, serveFolder(t, rig.TempDir(t)))
			play(t, fresh, fixture+".sql", true)
			requireSameDefinitions(t, fresh, c)
		})
	}
}

func requireSameDefinitions(t *testing.T, fresh, upgraded *rig.Conn) {
	definitions, err := os.ReadFile("testdata/definitions.sql")
	require.NoError(t, err)
	upgraded.Await("SELECT count(*) = 0 FROM hybrid_store.upgrade_steps")
	rig.RequireSameRows(t, fresh.Must(string(definitions)), upgraded.Must(string(definitions)), "a new database and an upgraded one")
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

func TestProxiesAreUpgradedOneAtATime(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Embedded)
	older := site.Start(t)
	c, fresh := older.Fresh(t, rig.AllHybrid), older.Fresh(t, rig.AllHybrid)
	for _, conn := range []*rig.Conn{c, fresh} {
		conn.Must("CREATE TABLE t (id serial PRIMARY KEY, parent int REFERENCES t, n int); INSERT INTO t (n) VALUES (1); SELECT hybrid.add_balance('t', 'funds', 'n')")
		conn.Must("CALL hybrid.evict()")
	}
	admin := rig.Connect(t, site.Direct(c.Database(), "session_replication_role=replica", "hybrid.internal=on"))
	// The database now looks as an older version would have left it.
	admin.Must(`UPDATE hybrid_store.routines SET version = 0; CREATE FUNCTION hybrid_store.no_longer_listed() RETURNS int RETURN 1;
		ALTER FUNCTION hybrid_store.cold_1_keys SET work_mem = '1MB'; ALTER FUNCTION hybrid_store.balances_1_ SET work_mem = '1MB';
		ALTER FUNCTION hybrid_store.log_truncate SET work_mem = '1MB'`)
	admin.Must("ALTER FUNCTION %s RENAME TO log_1_older", admin.Value("SELECT tgfoid::regproc FROM pg_trigger WHERE tgname = 'hybrid log'"))

	const write = "INSERT INTO t (parent) VALUES (1)"
	c.Must("BEGIN; " + write)
	newer := rig.Connect(t, site.Start(t).URL(c.Database()))
	newer.Must(write)
	c.Must(write + "; COMMIT")
	requireSameDefinitions(t, fresh, c)
	require.Equal(t, 4, c.Int("SELECT count(*) FROM t"), "the older proxy's session goes on")

	admin.Must("UPDATE hybrid_store.routines SET version = 999, digest = 'newer'")
	rig.Connect(t, site.Start(t).URL(c.Database())).Must(write)
	require.Equal(t, "999|newer", c.Value("SELECT version, digest FROM hybrid_store.routines"), "an older proxy puts nothing back")

	admin.Must("UPDATE hybrid_store.routines SET oldest_proxy = 999")
	require.NotNil(t, c.Run("SELECT pg_sleep(600)").Err)
	require.ErrorContains(t, rig.Login(c.URL), "version 999 of hybridproxy's routines")
}

// recomputedSite starts the server of a folder that format 1 has damaged, as its script tells.
func recomputedSite(t *testing.T) (*pgserver.Server, *rig.Site) {
	claimDataDir(t)
	unpack(t, "testdata/format-1-recomputed")
	server := testenv.OwnPostgres(t, pgserver.Config{Dir: filepath.Join(dataDir, "postgres"), Password: password, Settings: map[string]string{"fsync": "off"}})
	return server, &rig.Site{Postgres: server.URL(), Warehouse: filepath.Join(dataDir, "warehouse")}
}

func TestRowsThatFormatOneRecomputedAreRepaired(t *testing.T) {
	t.Parallel()
	_, site := recomputedSite(t)
	const finding = "WRONG  postgres: public.%s: rows whose generated columns changed as they were loaded, which serve repairs when it upgrades: %d,"
	report := site.Verify(t, false)
	for table, rows := range map[string]int{"page": 3, "keyless": 2, "listed": 2} {
		require.Contains(t, report, fmt.Sprintf(finding, table, rows))
	}
	require.Contains(t, report, "ok     postgres: public.sound")

	c := reconnect(t, site.Start(t))
	c.Await("SELECT count(*) = 0 FROM hybrid_store.upgrade_steps")
	site.Verify(t, true)
	c.Must("CALL hybrid.evict()")
	site.Verify(t, true)
	const dogs, cats, rats, number = "'dogs':2 'running':1", "'cats':2 'running':1", "'rats':2 'running':1", "'42':1"
	for table, words := range map[string][]string{"page": {dogs, cats, rats, number}, "keyless": {dogs, dogs, number}, "listed": {cats, rats}} {
		require.Zero(t, c.Resident(table))
		rig.RequireSameRows(t, words, c.Must("SELECT words FROM "+table), table)
		rig.RequireSameRows(t, words, c.Must("DELETE FROM "+table+" RETURNING words"), table)
	}
}

// The folder is of Postgres 15, and the new server is of the version that the tests run on.
func TestColdTablesOutlastPgUpgrade(t *testing.T) {
	t.Parallel()
	for _, first := range []string{"the proxy", "DDL", "the proxy, which then migrates"} {
		t.Run(first+" comes first", func(t *testing.T) {
			server, site := recomputedSite(t)
			if first != "the proxy, which then migrates" {
				proxy := site.Start(t)
				reconnect(t, proxy).Await("SELECT count(*) = 0 FROM hybrid_store.upgrade_steps")
				require.NoError(t, proxy.Process.Stop())
			}
			require.NoError(t, server.Stop())
			upgraded := (&node{t: t, data: filepath.Join(dataDir, "postgres/pgdata")}).upgradeStopped().start()
			site.Postgres = upgraded.url()
			if first == "DDL" {
				direct := upgraded.connect()
				direct.Fails("0A000", "ALTER TABLE team ADD CHECK (id < 2)")
				direct.Must("CREATE SEQUENCE s; DROP SEQUENCE s; ALTER TABLE team ADD note text")
			}
			c := reconnect(t, site.Start(t))
			c.Must("CREATE SEQUENCE s; DROP SEQUENCE s; INSERT INTO team VALUES (3, 'Green'); INSERT INTO player VALUES (3, 3)")
			c.Must("CALL hybrid.evict('team')")
			c.Must("CALL hybrid.evict('player')")
			require.Zero(t, c.Resident("team")+c.Resident("player"))
			c.Fails("23505", "INSERT INTO team VALUES (4, 'RED')")
			c.Fails("23503", "DELETE FROM team WHERE id = 2")
			c.Must("DO $$BEGIN INSERT INTO player VALUES (4, 3); END$$")
			c.Await("SELECT count(*) = 0 FROM hybrid_store.upgrade_steps")
			site.Verify(t, true)
		})
	}
}
