package engine

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

func TestCopiesAreSharedBoundedAndRepaired(t *testing.T) {
	var downloads atomic.Int64
	c := newCopies(t.TempDir(), 8, func(_ context.Context, location string, to io.Writer) error {
		downloads.Add(1)
		_, err := io.WriteString(to, location)
		return err
	})
	borrow := func(l *loan, location string) string {
		path, err := l.borrow(t.Context(), location, 4)
		require.NoError(t, err)
		content, err := os.ReadFile(path)
		require.NoError(t, err)
		require.Equal(t, location, string(content))
		return path
	}
	first := c.newLoan()
	var group errgroup.Group
	for range 16 {
		group.Go(func() error {
			_, err := first.borrow(t.Context(), "aaaa", 4)
			return err
		})
	}
	require.NoError(t, group.Wait())
	require.EqualValues(t, 1, downloads.Load())

	oldest, middle, newest := borrow(first, "aaaa"), borrow(first, "bbbb"), borrow(first, "cccc")
	require.FileExists(t, oldest, "a copy on loan stays, even past the bound")
	first.end()
	require.NoFileExists(t, oldest)

	require.NoError(t, os.Truncate(middle, 1))
	second := c.newLoan()
	require.Equal(t, []string{middle, newest}, []string{borrow(second, "bbbb"), borrow(second, "cccc")})
	require.EqualValues(t, 4, downloads.Load())
}

func TestOnlyAbandonedFoldersAreRemoved(t *testing.T) {
	parent := t.TempDir()
	abandoned := filepath.Join(parent, folderPrefix+"dead")
	require.NoError(t, os.Mkdir(abandoned, privateMode))
	for range 2 {
		folder, err := newTempFolder(parent)
		require.NoError(t, err)
		t.Cleanup(func() {
			require.DirExists(t, folder.path)
			require.NoError(t, folder.close())
			require.NoDirExists(t, folder.path)
		})
	}
	require.NoDirExists(t, abandoned)
}
