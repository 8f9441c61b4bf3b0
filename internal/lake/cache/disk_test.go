package cache

import (
	"io"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

// An origin serves each key's own text, and counts its fetches.
type origin struct{ atomic.Int64 }

func (o *origin) of(key string) Fetch {
	return func(to io.Writer) error {
		o.Add(1)
		_, err := io.WriteString(to, key)
		return err
	}
}

func (o *origin) borrow(t *testing.T, loan *Loan, key string) string {
	t.Helper()
	path, err := loan.Borrow(t.Context(), key, o.of(key))
	require.NoError(t, err)
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, key, string(content))
	return path
}

func TestCopiesAreSharedAndBounded(t *testing.T) {
	var fetches origin
	disk := NewDisk(t.TempDir(), 8)
	loan := disk.Loan()
	var group errgroup.Group
	for range 16 {
		group.Go(func() error {
			_, err := loan.Borrow(t.Context(), "aaaa", fetches.of("aaaa"))
			return err
		})
	}
	require.NoError(t, group.Wait())
	require.EqualValues(t, 1, fetches.Load())

	oldest, middle := fetches.borrow(t, loan, "aaaa"), fetches.borrow(t, loan, "bbbb")
	fetches.borrow(t, loan, "cccc")
	require.FileExists(t, oldest, "a copy on loan stays, even past the bound")
	require.False(t, loan.Spoiled())
	loan.End()
	require.NoFileExists(t, oldest)
	require.Equal(t, Stats{Hits: 16, Misses: 3, Bytes: 8}, disk.Stats())
	require.NoError(t, disk.Close())
	require.NoFileExists(t, middle)
}

func TestDamageCostsOneFetch(t *testing.T) {
	for name, damage := range map[string]func(path string) error{
		"cut short":   func(path string) error { return os.Truncate(path, 1) },
		"overwritten": func(path string) error { return os.WriteFile(path, []byte("xxxx"), 0o600) },
		"deleted":     func(path string) error { return os.RemoveAll(filepath.Dir(filepath.Dir(path))) },
		"rotten": func(path string) error {
			require.NoError(t, os.WriteFile(path, []byte("xxxx"), 0o600))
			return os.Chtimes(path, sealed, sealed)
		},
	} {
		var fetches origin
		disk := NewDisk(t.TempDir(), 8)
		loan := disk.Loan()
		require.NoError(t, damage(fetches.borrow(t, loan, "aaaa")))
		require.True(t, loan.Spoiled(), name)
		require.NoError(t, damage(fetches.borrow(t, loan, "aaaa")))
		for range 2 {
			data, err := disk.Read(t.Context(), "aaaa", fetches.of("aaaa"))
			require.NoError(t, err)
			require.Equal(t, "aaaa", string(data), name)
		}
		require.EqualValues(t, 3, fetches.Load(), name)
	}
}

func TestReadingNeedsNoDisk(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(file, nil, 0o600))
	data, err := NewDisk(file, 8).Read(t.Context(), "aaaa", new(origin).of("aaaa"))
	require.NoError(t, err)
	require.Equal(t, "aaaa", string(data))
}
