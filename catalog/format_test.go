package catalog

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// digests has one for each format version. Once a version is released, its digest stays and a change adds a migration.
var digests = []string{"5d38c9651d92d02c"}

// A database at the current version is never touched again, so changed SQL would not reach it.
func TestFormatChangesWithItsSQL(t *testing.T) {
	migrations, err := filepath.Glob("sql/migrations/*.sql")
	require.NoError(t, err)
	require.Len(t, digests, len(migrations))
	installed := sha256.New()
	for _, pattern := range []string{"sql/migrations/*.sql", "sql/routines/*.sql", "sql/finish_install.sql", "../saga/sql/routines/*.sql"} {
		paths, err := filepath.Glob(pattern)
		require.NoError(t, err)
		require.NotEmpty(t, paths, pattern)
		for _, path := range paths {
			text, err := os.ReadFile(path)
			require.NoError(t, err)
			installed.Write(text)
		}
	}
	require.Equal(t, digests[len(digests)-1], fmt.Sprintf("%.8x", installed.Sum(nil)), "the installed SQL has changed: add a migration, and its digest")
}
