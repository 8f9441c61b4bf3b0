package conformance

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestMetadataChangesRewriteNoData(t *testing.T) {
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		proxy := rig.NewSite(t, engine).Start(t, rig.NoFlushing...)
		c := proxy.Fresh(t, rig.AllHybrid)
		direct := rig.Connect(t, proxy.Site.Direct(c.Database()))
		c.Must("CREATE TABLE t (id int PRIMARY KEY, a text, b varchar(4)); INSERT INTO t VALUES (1, 'old', 'b1'), (2, 'old', 'b2')")
		c.Must("CALL hybrid.evict()")
		dataFiles := func() []string {
			files, err := filepath.Glob(filepath.Join(proxy.Site.Warehouse, c.Database(), "*/data/*"))
			require.NoError(t, err)
			require.NotEmpty(t, files)
			return files
		}
		before := dataFiles()

		c.Must("ALTER TABLE t DROP a; ALTER TABLE t ADD a text; ALTER TABLE t RENAME id TO key")
		direct.Must("ALTER TABLE t ADD extra int; ALTER TABLE t RENAME TO u; CREATE SCHEMA s; ALTER TABLE u SET SCHEMA s")
		require.Zero(t, c.Resident("u"))
		c.Must("ALTER TABLE s.u ALTER b TYPE text")
		c.Must("CALL hybrid.evict()")
		require.Equal(t, before, dataFiles())
		require.Equal(t, []string{"key", "b", "a", "extra"}, testenv.ReadIceberg(t, c.Location("u")).Columns)

		c.Must("UPDATE s.u SET a = 'new' WHERE key = 1")
		c.Must("CALL hybrid.flush()")
		rows, _ := rig.LakeRows(t, c, "u")
		require.Equal(t, []string{`1|b1|new|\N`, `2|b2|\N|\N`}, rows)
		require.Equal(t, []string{c.Database() + "__s|u"}, rig.Connect(t, proxy.Site.Postgres).Must("SELECT table_namespace, table_name FROM hybrid_catalog.iceberg_tables"))
	})
}

func TestOldSnapshotAndChangedColumns(t *testing.T) {
	c := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...).Fresh(t, rig.AllHybrid)
	c.Must("CREATE TABLE t (id int PRIMARY KEY, secret int); INSERT INTO t VALUES (1, 7)")
	c.Must("CALL hybrid.evict()")
	old := c.Again()
	old.Must("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT 1; SAVEPOINT s")
	c.Must("ALTER TABLE t DROP secret, ADD secret int")
	for _, route := range []string{"auto", "lake"} {
		old.Must("ROLLBACK TO s; SET LOCAL hybrid.route = %s", route)
		old.Fails(cannotSerialize, "SELECT secret FROM t")
	}
}

func TestColumnsChangeWhileAWriteWaitsForColdRows(t *testing.T) {
	c := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...).Fresh(t, rig.AllHybrid)
	c.Must(`CREATE TABLE parent (id int PRIMARY KEY) USING heap; INSERT INTO parent SELECT generate_series(1, 4);
		CREATE TABLE child (id int PRIMARY KEY REFERENCES parent ON DELETE CASCADE, note text); INSERT INTO child TABLE parent`)
	c.Must("CALL hybrid.evict()")
	for i, step := range []struct{ change, isolation, code string }{
		{"ADD first int", "READ COMMITTED", ""}, {"RENAME note TO remark", "READ COMMITTED", ""},
		{"ADD second int", "REPEATABLE READ", cannotSerialize}, {"RENAME remark TO note", "REPEATABLE READ", cannotSerialize},
	} {
		writer := c.Again()
		c.Must("BEGIN; ALTER TABLE child " + step.change)
		wait := writer.Background(fmt.Sprintf("BEGIN ISOLATION LEVEL %s; DELETE FROM parent WHERE id = %d; COMMIT", step.isolation, i+1))
		c.AwaitBlocked(writer)
		c.Must("COMMIT")
		outcome := wait()
		assert.Equal(t, step.code, outcome.Code(), "%v: %s", step, outcome)
		writer.Close()
	}
	require.Equal(t, []string{"3", "4"}, c.Must("SELECT id FROM child ORDER BY id"))
}

// The flush reads a new table's whole head, and gives way too soon for a test to catch it waiting. This does as it does.
func TestFlushNeverReadsTheTableThatTookAName(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...)
	for _, change := range []string{"ALTER TABLE t RENAME TO old; ALTER TABLE u RENAME TO t", "DROP TABLE t"} {
		c := proxy.Fresh(t, rig.AllHybrid)
		flusher := rig.Connect(t, proxy.Site.Direct(c.Database()))
		c.Must("CREATE TABLE t AS SELECT 1 AS id; CREATE TABLE u AS SELECT 2 AS id")
		c.Must("BEGIN; " + change)
		read := flusher.Background("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT image FROM hybrid_store.changes(1, true)")
		c.AwaitBlocked(flusher)
		c.Must("COMMIT")
		outcome := read()
		require.Equal(t, cannotSerialize, outcome.Code(), outcome)
	}
}

func TestDatabasesComeAndGo(t *testing.T) {
	proxy := rig.NewSite(t, rig.Embedded).Start(t)
	admin := rig.Connect(t, proxy.URL("postgres"))
	const published = "SELECT coalesce(string_agg(table_namespace, ' ' ORDER BY table_namespace), '') = '%s' FROM hybrid_catalog.iceberg_tables"
	in := func(database string, statements ...string) (rows []string) {
		c := rig.Connect(t, proxy.URL(database, rig.AllHybrid))
		for _, sql := range statements {
			rows = c.Must(sql)
		}
		c.Close()
		return rows
	}
	admin.Must("CREATE DATABASE first")
	in("first", "CREATE TABLE t (id int PRIMARY KEY, v text)", "INSERT INTO t VALUES (1, 'cold')", "CALL hybrid.evict()", "INSERT INTO t VALUES (2, 'logged')")
	admin.Must("CREATE DATABASE copy TEMPLATE first")
	admin.Must("ALTER DATABASE first RENAME TO second")
	require.Equal(t, []string{"1|copy", "2|logged"}, in("copy", "UPDATE t SET v = 'copy' WHERE id = 1", "CALL hybrid.evict()", "TABLE t ORDER BY id"))
	require.Equal(t, []string{"1|cold", "2|logged"}, in("second", "CALL hybrid.evict()", "TABLE t ORDER BY id"))
	admin.Must("DROP DATABASE second")
	admin.Await(published, "copy__public")
	admin.Must("DROP DATABASE copy")
	admin.Must("CREATE DATABASE copy")
	require.Empty(t, in("copy", "CREATE TABLE t (id int)", "CALL hybrid.flush()", "TABLE t"))

	admin.Must("CREATE DATABASE reborn")
	in("reborn", "CREATE TABLE t AS SELECT 1 AS id", "CALL hybrid.flush()")
	require.NoError(t, proxy.Process.Stop())
	direct := rig.Connect(t, proxy.Site.Postgres)
	for _, sql := range []string{"DROP DATABASE copy", "DROP DATABASE reborn", "CREATE DATABASE reborn"} {
		direct.Must(sql)
	}
	proxy = proxy.Site.Start(t)
	direct.Await(published, "reborn__public")
	proxy.Site.Start(t, "--retention", "1s")
	direct.Await(published, "")
}

func TestOnlyAnObjectInUseBearsOnColdTables(t *testing.T) {
	c := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...).Fresh(t, rig.AllHybrid)
	const function = "CREATE OR REPLACE FUNCTION fine(int) RETURNS boolean LANGUAGE sql %s RETURN true"
	c.Must(function+"; CREATE TABLE t (id int PRIMARY KEY); CREATE INDEX ON t (fine(id)); INSERT INTO t VALUES (1)", "IMMUTABLE")
	c.Must("CALL hybrid.evict()")
	require.Empty(t, c.Must(`SET LOCAL track_functions = 'pl'; CREATE EXTENSION tablefunc; CREATE SCHEMA s; CREATE DOMAIN s.d AS int;
		SELECT calls FROM pg_stat_xact_user_functions WHERE funcname = 'reconcile_stubs'`))
	c.Fails(unsupported, fmt.Sprintf(function, "VOLATILE"))
}

func TestListingsMatchPostgres(t *testing.T) {
	const schema = `CREATE TABLE parent (id int PRIMARY KEY, code text UNIQUE) USING hybrid;
		CREATE TABLE child (id serial PRIMARY KEY, parent int REFERENCES parent, amount int) USING hybrid;
		CREATE TRIGGER own BEFORE UPDATE ON child FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();
		INSERT INTO parent SELECT n, n FROM generate_series(1, 500) n; INSERT INTO child (parent, amount) VALUES (1, 1);
		ANALYZE; SELECT pg_stat_force_next_flush()`
	oracle := rig.Connect(t, rig.Oracle(t))
	oracle.Must(schema)
	c := rig.Connect(t, rig.NewSite(t, rig.Embedded).Start(t).URL("postgres"))
	c.Must(schema + "; SELECT hybrid.add_balance('child', 'b', 'amount')")
	c.Must("CALL hybrid.evict()")
	c.Must("UPDATE parent SET code = code WHERE id <= 20")
	c.Await("SELECT reltuples = 500 FROM pg_class WHERE relname = 'parent'")
	c.Await("SELECT n_live_tup = 500 FROM pg_stat_user_tables WHERE relname = 'parent'")
	for _, command := range []string{
		`\d`, `\d parent`, `\d child`, `\dn`, `\dy`, `\dX`, `\df`, `\di`, `\dt [^p]*.*`, `\ds *.*`,
		"SELECT table_schema, count(*) FROM information_schema.tables GROUP BY 1 ORDER BY 1",
		"SELECT trigger_name FROM information_schema.triggers", "SELECT schemaname, tablename FROM pg_tables ORDER BY 1, 2",
		"SELECT c.relname, t.tgname FROM pg_class c LEFT JOIN pg_trigger t ON tgrelid = c.oid AND NOT tgisinternal WHERE relname = 'parent'",
		"SELECT c.reltuples::bigint FROM pg_class c WHERE c.oid = 'child'::regclass",
	} {
		psql := func(url string) string { return rig.Run(t, testenv.Tool(t, "psql"), "-XAc", command, url) }
		require.Equal(t, psql(oracle.URL), psql(c.URL), command)
	}
	require.Contains(t, strings.Join(c.Must("SELECT relname FROM pg_class WHERE relnamespace = 'hybrid'::regnamespace"), " "), "sagas")
}
