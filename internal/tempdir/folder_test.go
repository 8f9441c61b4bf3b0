package tempdir

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOnlyAbandonedFoldersAreRemoved(t *testing.T) {
	parent := t.TempDir()
	abandoned := filepath.Join(parent, "ours-dead")
	require.NoError(t, os.Mkdir(abandoned, privateMode))
	for range 2 {
		folder, err := New(parent, "ours-")
		require.NoError(t, err)
		t.Cleanup(func() {
			require.DirExists(t, folder.Path)
			require.NoError(t, folder.Close())
			require.NoDirExists(t, folder.Path)
		})
	}
	require.NoDirExists(t, abandoned)
}
