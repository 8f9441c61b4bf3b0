package catalog

import (
	"crypto/sha256"
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

// A database that has had a migration never runs it again, so a change to a released one would not reach it.
func TestReleasedMigrationsStayAsTheyAre(t *testing.T) {
	released := []string{"69abfced306a70ed"}
	migrations, err := scripts(files, migrationFiles)
	require.NoError(t, err)
	for i, digest := range released {
		require.Equal(t, digest, fmt.Sprintf("%.8x", sha256.Sum256([]byte(migrations[i].sql))), migrations[i].name)
	}
}

// Two proxies with one version and different routines would each put back their own.
func TestRoutinesChangeWithTheirVersion(t *testing.T) {
	digests := map[int]string{1: "13437f437f1caa1c"}
	in, err := readInstallation(os.DirFS("../saga"))
	require.NoError(t, err)
	require.Equal(t, digests[routinesVersion], in.digest, "the routines have changed: if their version is released, raise it; then record the digest")
	require.LessOrEqual(t, oldestProxy, routinesVersion)
}
