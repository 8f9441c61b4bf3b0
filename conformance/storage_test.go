package conformance

import (
	"context"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

const (
	createNotes = "CREATE TABLE notes (id bigint PRIMARY KEY, note text) USING hybrid;"
	fillNotes   = "INSERT INTO notes SELECT n, md5(n::text) FROM generate_series(1, %d) n"
	digestNotes = "SELECT count(*), md5(string_agg(id || note, '' ORDER BY id)) FROM notes"
)

// tableFolder returns the path of a table's folder in a local warehouse.
func tableFolder(c *rig.Conn, table string) string {
	return filepath.Join(strings.TrimPrefix(c.Location(table), "file://"), "../..")
}

// measureFolder counts the files below a folder whose names end so, and their bytes.
func measureFolder(folder, suffix string) (files, bytes int) {
	_ = filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && strings.HasSuffix(path, suffix) {
			if about, err := entry.Info(); err == nil { // Clean-up may have just taken it.
				files, bytes = files+1, bytes+int(about.Size())
			}
		}
		return nil
	})
	return files, bytes
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	require.NoError(t, child.Poll(ctx, func() (bool, error) { return holds(), nil }), what)
}

// awaitRest returns once a table's folder holds one version with one snapshot.
func awaitRest(t *testing.T, folder string) {
	t.Helper()
	eventually(t, "old versions go", func() bool {
		lists, _ := filepath.Glob(folder + "/metadata/snap-*")
		versions, _ := measureFolder(folder, ".metadata.json")
		return len(lists) == 1 && versions == 1
	})
}

// coldLake opens a site's lake with empty caches.
func coldLake(t *testing.T, site *rig.Site) func() *lake.Lake {
	config := lake.Config{Postgres: laketest.Pool(t, site.Postgres), Warehouse: site.Warehouse}
	return func() *lake.Lake { return laketest.Open(t, config) }
}

func lakeFiles(t *testing.T, l *lake.Lake, c *rig.Conn, table string) (data, deletes []*lake.File) {
	t.Helper()
	data, deletes, err := l.Files(t.Context(), c.Location(table))
	require.NoError(t, err)
	return data, deletes
}

func TestManyFlushesLeaveNoMoreBehind(t *testing.T) {
	t.Parallel()
	const rows, samples = 5000, 20
	site := rig.NewSite(t, rig.Embedded)
	c, open, random := site.Start(t, "--retention", "1s", "--file-kb", "64").Fresh(t, "hybrid.commit=lake"), coldLake(t, site), rand.New(rand.NewPCG(1, 2))
	c.Must(createNotes+fillNotes, rows)
	notes := laketest.Accounts(0)
	notes.Columns[0].Number, notes.Columns[1].Number = 1, 2
	// With empty caches, each miss is a read: of metadata, a footer, a Bloom filter, a column or some deletes.
	lookupReads := func(l *lake.Lake) int {
		c.Must("BEGIN") // It keeps the version's files.
		defer c.Must("COMMIT")
		var found []catalog.Row
		key := []catalog.Row{laketest.Row(1 + random.IntN(rows))}
		require.NoError(t, l.Lookup(t.Context(), notes, c.Location("notes"), notes.Key, key, laketest.Collect(&found)))
		require.Len(t, found, 1)
		return int(l.Stats().Memory.Misses)
	}
	flushed := 0
	measureAfter := func(flushes int) map[string]int {
		figures := map[string]int{}
		for ; flushed < flushes; flushed++ {
			c.Must("UPDATE notes SET note = md5(note) WHERE id IN (%d, %d, %d)", 1+random.IntN(rows), 1+random.IntN(rows), 1+random.IntN(rows))
			if flushed >= flushes-samples {
				l := open()
				figures["reads by 20 lookups, while busy"] += lookupReads(l)
				data, deletes := lakeFiles(t, l, c, "notes")
				figures["most files in a version, while busy"] = max(figures["most files in a version, while busy"], len(data)+len(deletes))
			}
		}
		folder := tableFolder(c, "notes")
		awaitRest(t, folder)
		figures["files"], _ = measureFolder(folder, "")
		_, figures["metadata bytes"] = measureFolder(folder+"/metadata", "")
		for range samples {
			figures["reads by 20 lookups"] += lookupReads(open())
		}
		t.Logf("after %d flushes: %v", flushes, figures)
		return figures
	}
	early, late := measureAfter(rig.Size(60, 500)), measureAfter(rig.Size(400, 5000))
	for name, figure := range late {
		require.LessOrEqual(t, figure, 2*early[name], name)
	}
	stored, _ := rig.LakeRows(t, c, "notes")
	rig.RequireSameRows(t, c.Must("TABLE notes"), stored, "the lake")
}

func TestCleanUp(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Embedded)
	proxy := site.Start(t, "--retention", "1s")
	// Nothing that a proxy remembers may stand in for a deleted file.
	requireDigest := func(t *testing.T, want, database string, settings ...string) {
		fresh := site.Start(t)
		c := rig.Connect(t, fresh.URL(database, settings...))
		require.Equal(t, want, c.Value(digestNotes))
		c.Close()
		require.NoError(t, fresh.Process.Stop())
	}
	start := func(t *testing.T) (c *rig.Conn, folder, digest string) {
		t.Parallel()
		c = proxy.Fresh(t)
		c.Must(createNotes+fillNotes, 100)
		digest = c.Value(digestNotes)
		c.Must("CALL hybrid.evict()")
		return c, tableFolder(c, "notes"), digest
	}
	// churn replaces every file of the table.
	churn := func(c *rig.Conn) {
		c.Must("UPDATE notes SET note = md5(note)")
		c.Must("CALL hybrid.compact()")
	}
	// awaitSweep returns once clean-up has taken an orphan that is younger than all that went before.
	awaitSweep := func(t *testing.T, folder string) {
		orphan := filepath.Join(folder, "data", "orphan.parquet")
		require.NoError(t, os.WriteFile(orphan, nil, 0o600))
		eventually(t, "an orphan goes", func() bool { return !exists(orphan) })
	}

	t.Run("dropped tables and databases", func(t *testing.T) {
		c, folder, _ := start(t)
		stranger := filepath.Join(folder, "../other-00000000-0000-0000-0000-000000000000/data")
		require.NoError(t, os.MkdirAll(stranger, 0o700))
		c.Must("CREATE TABLE dropped USING hybrid AS SELECT 1 AS n; CREATE TABLE emptied USING hybrid AS SELECT 1 AS n")
		c.Must("CALL hybrid.flush()")
		dropped, emptied, database := tableFolder(c, "dropped"), tableFolder(c, "emptied"), c.Database()
		c.Must("DROP TABLE dropped; TRUNCATE emptied")
		eventually(t, "their rows go", func() bool {
			files, _ := measureFolder(emptied, ".parquet")
			return files == 0 && !exists(dropped)
		})
		c.Close()
		rig.Connect(t, proxy.URL("postgres")).Must("DROP DATABASE " + database)
		eventually(t, "a dropped database's folders go", func() bool { return !exists(folder) && !exists(emptied) })
		require.DirExists(t, stranger)
	})

	t.Run("an open transaction", func(t *testing.T) {
		c, folder, digest := start(t)
		reader, witness := c.Again(), proxy.Fresh(t)
		reader.Must("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
		first := strings.TrimPrefix(reader.Location("notes"), "file://")
		churn(c)
		witness.Must(createNotes+fillNotes, 1)
		witness.Must("CALL hybrid.flush()")
		awaitSweep(t, tableFolder(witness, "notes"))
		require.FileExists(t, first)
		require.Equal(t, digest, reader.Value(digestNotes))
		reader.Must("COMMIT")
		awaitRest(t, folder)
		require.NoFileExists(t, first)
	})

	t.Run("a branch and the past", func(t *testing.T) {
		c, folder, digest := start(t)
		c.Must("CALL hybrid.create_branch('kept')")
		moment := c.Value("SELECT now()")
		churn(c)
		awaitSweep(t, folder)
		requireDigest(t, digest, c.Database(), "hybrid.branch=kept")
		c.Fails("22023", fmt.Sprintf("SET hybrid.as_of = '%s'; TABLE notes", moment))
		c.Must("CALL hybrid.drop_branch('kept')")
		awaitRest(t, folder)
	})

	t.Run("copies of a database", func(t *testing.T) {
		c, folder, digest := start(t)
		origin, admin := c.Database(), rig.Connect(t, proxy.URL("postgres"))
		c.Must("INSERT INTO notes VALUES (0, 'never flushed in the template')")
		c.Must("DELETE FROM notes WHERE id = 0")
		c.Close()
		admin.Must("CREATE DATABASE %s_template TEMPLATE %[1]s IS_TEMPLATE true", origin)
		admin.Must("CREATE DATABASE %s_closed TEMPLATE %[1]s_template ALLOW_CONNECTIONS false", origin)
		c = c.Again()
		churn(c)
		eventually(t, "a warning", func() bool { return strings.Contains(proxy.Output(), origin+"_closed") })
		admin.Must("ALTER DATABASE %s_template IS_TEMPLATE false", origin)
		admin.Must("ALTER DATABASE %s_closed ALLOW_CONNECTIONS true", origin)
		requireDigest(t, digest, origin+"_closed")
		admin.Must("DROP DATABASE %s_closed", origin)
		admin.Must("ALTER DATABASE %s_template IS_TEMPLATE true", origin)
		churn(c)
		awaitSweep(t, folder)
		c.Close()
		admin.Must("DROP DATABASE " + origin)
		awaitSweep(t, folder)
		admin.Must("CREATE DATABASE %s_last TEMPLATE %[1]s_template", origin)
		requireDigest(t, digest, origin+"_last")
	})
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func TestCompactionBesideWriters(t *testing.T) {
	t.Parallel()
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		const rows, writers = 2000, 2
		site, flags := rig.NewSite(t, engine), []string{"--file-kb", "32", "--flush-interval", "100ms", "--retention", "1s", "--resident-rows", "-1"}
		c := site.Start(t, flags...).Fresh(t)
		urls := []string{c.URL, site.Start(t, flags...).URL(c.Database())}
		c.Must(`CREATE TABLE notes (id uuid PRIMARY KEY, n int, at time, note text) USING hybrid;
			INSERT INTO notes SELECT md5(n::text)::uuid, n, '12:00', '' FROM generate_series(1, %d) n`, rows)
		var compactions atomic.Int64
		together(t, 2+writers, urls, func(client int, c *rig.Conn) {
			if client < 2 { // One of the two proxies does not hold the lease.
				assert.Nil(t, c.Run("CALL hybrid.compact('notes')").Err)
				compactions.Add(1)
			}
			for client >= 2 && compactions.Load() < 2 {
				update := fmt.Sprintf("UPDATE notes SET note = md5(note) WHERE id = md5('%d')::uuid", rand.IntN(rows))
				assert.Nil(t, c.Run("SET hybrid.commit = 'lake'; "+update).Err)
			}
		})
		c.Must("CALL hybrid.compact()")
		c.Must("BEGIN")
		data, deletes := lakeFiles(t, coldLake(t, site)(), c, "notes")
		require.Empty(t, deletes)
		require.InDelta(t, 4, len(data), 2)
		stored, _ := rig.LakeRows(t, c, "notes")
		rig.RequireSameRows(t, c.Must("TABLE notes"), stored, "the lake")
		if engine == rig.Trino {
			var files int
			listing := fmt.Sprintf(`SELECT count(readable_metrics) + 0 * count(lower_bounds) FROM %s.%s__public."notes$files"`, site.Catalog, c.Database())
			require.NoError(t, testenv.TrinoDB(t).QueryRow(listing).Scan(&files))
			require.Len(t, data, files)
		}
	})
}
