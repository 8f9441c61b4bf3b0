package lake_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// A shelf is a lake with one table in three versions, which share no data file, in which a test plays the database.
type shelf struct {
	*testing.T
	config   lake.Config
	database string
	folder   string
	versions []string
}

func newShelf(t *testing.T) *shelf {
	s := &shelf{T: t, config: lake.Config{Postgres: laketest.Pool(t, testenv.Database(t)), Warehouse: t.TempDir()}}
	s.database = query(t, s.config.Postgres, "SELECT current_database()::text")[0]
	l, base := laketest.Open(t, s.config), ""
	for n := range 3 {
		delta := laketest.Delta(laketest.Accounts(0), base, laketest.Range(1, n, n+1)...)
		delta.Rebuild = true
		draft, err := l.Draft(t.Context(), s.database, delta)
		require.NoError(t, err)
		require.NoError(t, draft.Apply(t.Context()))
		base, err = draft.Commit(t.Context())
		require.NoError(t, err)
		s.versions = append(s.versions, base)
	}
	s.folder = filepath.Join(strings.TrimPrefix(base, "file://"), "../..")
	query(t, s.config.Postgres, "UPDATE hybrid_catalog.folders SET noted_at = now() - interval '1 day'")
	return s
}

func (s *shelf) collect(failure error, tables ...lake.TableUsage) error {
	return laketest.Open(s, s.config).Collect(s.Context(), 0, func(_ context.Context, database lake.Database) (lake.Usage, error) {
		if database.Name != s.database {
			return lake.Usage{}, nil
		}
		return lake.Usage{Horizon: time.Now(), Tables: tables}, failure
	})
}

// readable says of each version whether a proxy with empty caches can read it.
func (s *shelf) readable() (answers []bool) {
	l := laketest.Open(s, s.config)
	for _, location := range s.versions {
		answers = append(answers, l.Lookup(s.Context(), laketest.Accounts(0), location, nil, nil, func(catalog.Row) error { return nil }) == nil)
	}
	return answers
}

func (s *shelf) dataFiles() int {
	files, err := os.ReadDir(s.folder + "/data")
	require.NoError(s, err)
	return len(files)
}

func TestCollectKeepsWhatIsListedOrYoung(t *testing.T) {
	s, later := newShelf(t), time.Now().Add(time.Hour)
	require.NoError(t, s.collect(nil, lake.TableUsage{Current: s.versions[2:], Writing: time.Now().Add(-time.Hour)}))
	require.Equal(t, []bool{true, true, true}, s.readable(), "a write under way may need any young file")

	link := filepath.Join(t.TempDir(), "link")
	require.NoError(t, os.Symlink(s.config.Warehouse, link))
	respelled := strings.Replace(s.versions[0], s.config.Warehouse, link+"//.", 1)
	require.NoError(t, s.collect(nil, lake.TableUsage{Current: s.versions[2:], Writing: later}, lake.TableUsage{Past: []string{respelled}, Writing: later}))
	require.Equal(t, []bool{true, false, true}, s.readable())
	require.Equal(t, 3, s.dataFiles(), "the current version lists the older snapshots")

	require.NoError(t, s.collect(nil, lake.TableUsage{Past: s.versions[2:], Writing: later}))
	require.Equal(t, []bool{false, false, true}, s.readable())
	require.Equal(t, 1, s.dataFiles())
	require.NoError(t, s.collect(nil, lake.TableUsage{Current: s.versions[2:], Writing: later}), "older snapshots may be gone")

	for range 2 { // The first only strikes off its last user.
		require.DirExists(t, s.folder)
		require.NoError(t, s.collect(nil))
	}
	require.NoDirExists(t, s.folder)
}

func TestCollectDeletesNothingInDoubt(t *testing.T) {
	s, silence := newShelf(t), errors.New("too many connections")
	last := lake.TableUsage{Current: s.versions[2:], Writing: time.Now().Add(time.Hour)}
	require.ErrorIs(t, s.collect(silence), silence)

	unreadable := last
	unreadable.Past = []string{"file://" + s.folder + "/metadata/lost.metadata.json"}
	require.ErrorIs(t, s.collect(nil, unreadable), os.ErrNotExist)

	elsewhere := *s
	elsewhere.config.Warehouse = t.TempDir()
	require.ErrorContains(t, elsewhere.collect(nil, last), "none of this proxy's warehouses")

	query(t, s.config.Postgres, "UPDATE hybrid_catalog.folders SET server = server + 1")
	for range 2 {
		require.NoError(t, s.collect(nil))
	}
	require.Equal(t, []bool{true, true, true}, s.readable())
}
