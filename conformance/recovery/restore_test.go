package recovery

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

var (
	shortRetention = []string{"--retention", "1s"}
	// With this a proxy cleans up each second, as it would each hour, and deletes nothing yet.
	longerRetention = []string{"--retention", "24s"}
)

// backedUp returns a session, and a backup in which t has the cold rows 1 and 2, and 3 in its log.
func backedUp(t *testing.T, flags ...string) (proxy *rig.Proxy, c *rig.Conn, backup *node) {
	original := newPrimary(t)
	proxy = siteOn(t, original).Start(t, append(flags, rig.NoFlushing...)...)
	c = reconnect(t, proxy)
	c.Must("CREATE TABLE t (id int PRIMARY KEY, v int) USING hybrid; INSERT INTO t VALUES (1, 1), (2, 2)")
	c.Must("CALL hybrid.evict()")
	c.Must("INSERT INTO t VALUES (3, 3)")
	return proxy, c, original.backup()
}

func (n *node) restore(warehouse string, flags ...string) *rig.Proxy {
	return (&rig.Site{Postgres: n.start().url(), Warehouse: warehouse}).Start(n.t, flags...)
}

// awaitCleanUps returns once so many more rounds have begun and ended.
func awaitCleanUps(c *rig.Conn, rounds int) {
	const latest = "SELECT coalesce(max(number), 0) FROM hybrid_catalog.beacons"
	c.Await("SELECT (%s) > %d", latest, c.Int(latest)+rounds)
}

func awaitRemoval(t *testing.T, location string) {
	require.NoError(t, child.Poll(t.Context(), func() (bool, error) {
		_, err := os.Stat(strings.TrimPrefix(location, "file://"))
		return os.IsNotExist(err), nil
	}))
}

func TestABackupBesideItsOriginalCostsNeitherAFile(t *testing.T) {
	t.Parallel()
	first, c, backup := backedUp(t)
	c.Must("DELETE FROM t WHERE id = 1; INSERT INTO t VALUES (4, 4); CREATE TABLE later USING hybrid AS SELECT 5 AS id")
	c.Must("CALL hybrid.evict()")
	require.NoError(t, first.Process.Stop())
	beacons := filepath.Join(first.Site.Warehouse, "hybrid-beacons", rig.Connect(t, first.Site.Postgres).Value("SELECT lineage FROM hybrid_catalog.collection"))
	first = first.Site.Start(t, longerRetention...)
	awaitCleanUps(reconnect(t, first), 1)
	require.NoError(t, first.Process.Stop())

	restored := backup.restore(first.Site.Warehouse, shortRetention...)
	r := reconnect(t, restored)
	r.Must("INSERT INTO t VALUES (6, 6)")
	awaitCleanUps(r, 1)
	first = first.Site.Start(t, shortRetention...)
	c = reconnect(t, first)
	awaitCleanUps(c, 5)
	requireRows(t, first, "t", []string{"2", "3", "4"})
	requireRows(t, first, "later", []string{"5"})
	requireRows(t, restored, "t", []string{"1", "2", "3", "6"})
	for _, proxy := range []*rig.Proxy{first, restored} {
		require.Contains(t, proxy.Output(), "another copy of this Postgres")
		require.Contains(t, proxy.Output(), beacons)
	}

	originals := c.Location("t")
	require.NoError(t, first.Process.Stop())
	require.NoError(t, os.Rename(beacons, filepath.Join(t.TempDir(), "retired")))
	awaitRemoval(t, originals)
	requireRows(t, restored, "t", []string{"1", "2", "3", "6"})
}

func TestACopyByPgUpgradeIsServedAndNoticed(t *testing.T) {
	t.Parallel()
	original := newPrimary(t)
	site := siteOn(t, original)
	first := site.Start(t)
	c := reconnect(t, first)
	c.Must("CREATE TABLE t (id int PRIMARY KEY) USING hybrid; INSERT INTO t VALUES (1)")
	c.Must("CALL hybrid.evict()")
	c.Must("INSERT INTO t VALUES (2)")
	require.NoError(t, first.Process.Stop())
	upgraded := original.upgrade()

	original.start()
	first = site.Start(t, longerRetention...)
	c = reconnect(t, first)
	c.Must("SET hybrid.commit = 'lake'; CREATE TABLE later USING hybrid AS SELECT 5 AS id; INSERT INTO t VALUES (3)")
	awaitCleanUps(c, 1)
	require.NoError(t, first.Process.Stop())
	second := upgraded.restore(site.Warehouse, shortRetention...)
	second.AwaitOutput(t, "another copy of this Postgres", 1)
	reconnect(t, second).Must("INSERT INTO t VALUES (4)")
	requireRows(t, second, "t", []string{"1", "2", "4"})
	requireRows(t, site.Start(t), "t", []string{"1", "2", "3"})
}

func TestABackupOlderThanTheRetentionNamesWhatIsGone(t *testing.T) {
	t.Parallel()
	first, c, backup := backedUp(t, shortRetention...)
	needed := c.Location("t")
	c.Must("TRUNCATE t")
	c.Must("CALL hybrid.flush()")
	awaitRemoval(t, needed)
	require.NoError(t, first.Process.Stop())

	r := reconnect(t, backup.restore(first.Site.Warehouse))
	for _, sql := range []string{"TABLE t", "SELECT v FROM t WHERE id = 1", "SET LOCAL hybrid.route = 'lake'; SELECT sum(v) FROM t", "DELETE FROM t"} {
		failure := r.Fails("58P01", sql)
		require.Contains(t, failure.Message, needed)
		require.Contains(t, failure.Hint, "restored from a backup")
	}
	require.Contains(t, r.Fails("58000", "CALL hybrid.flush()").Message, "the warehouse lacks")
	require.Equal(t, 3, r.Int("SELECT v FROM t WHERE id = 3"))
}

func TestADumpThatBypassedTheProxyIsRefused(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Embedded)
	proxy := site.Start(t)
	c := proxy.Fresh(t)
	c.Must("DO 'BEGIN FOR n IN 1..10000 LOOP PERFORM pg_current_xact_id(); COMMIT; END LOOP; END'")
	c.Must("CREATE TABLE t (id int PRIMARY KEY) USING hybrid; INSERT INTO t VALUES (1)")
	c.Must("CALL hybrid.evict()")
	dump, source := filepath.Join(t.TempDir(), "dump"), c.Database()
	rig.Run(t, testenv.Tool(t, "pg_dump"), "-f", dump, site.Direct(source))
	play := func(url string) { rig.Run(t, testenv.Tool(t, "psql"), "-Xq", "-f", dump, url) }
	const refusal = "restored from a dump that bypassed hybridproxy"

	other := rig.NewSite(t, rig.Embedded)
	other.Warehouse = site.Warehouse
	restored := other.Database(t)
	play(other.Direct(restored))
	otherProxy := other.Start(t)
	require.ErrorContains(t, rig.Login(otherProxy.URL(restored)), refusal)

	inUse := otherProxy.Fresh(t)
	name := inUse.Database()
	play(other.Direct(name))
	require.NotNil(t, inUse.Run("SELECT pg_sleep(600)").Err, "its sessions end")
	require.ErrorContains(t, rig.Login(otherProxy.URL(name)), refusal)

	// Whatever keeps transaction IDs is no dump.
	c.Must("VACUUM (FULL, FREEZE) hybrid_store.format")
	c.Close()
	rig.Connect(t, proxy.URL("postgres")).Must("CREATE DATABASE copied TEMPLATE " + source)
	require.Equal(t, 1, rig.Connect(t, proxy.URL("copied")).Int("TABLE t"))
}
