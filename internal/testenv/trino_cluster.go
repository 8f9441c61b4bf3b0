package testenv

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

// TrinoCluster starts a coordinator that runs no tasks, and its workers, until the test ends. It returns the coordinator's URL.
func TrinoCluster(t testing.TB, workers int) string {
	t.Helper()
	var cluster scratch
	t.Cleanup(func() { require.NoError(t, cluster.stop()) })
	coordinator, err := startTrinoNode(t.Context(), &cluster, "coordinator", "node-scheduler.include-coordinator=false")
	require.NoError(t, err)
	for i := range workers {
		_, err := startTrinoNode(t.Context(), &cluster, fmt.Sprintf("worker-%d", i), "coordinator=false", "discovery.uri="+coordinator)
		require.NoError(t, err)
	}
	db := TrinoDBAt(t, coordinator)
	require.NoError(t, child.Poll(t.Context(), func() (bool, error) {
		var joined int
		err := db.QueryRow("SELECT count(*) FROM system.runtime.nodes WHERE state = 'active' AND NOT coordinator").Scan(&joined)
		return joined == workers, err
	}))
	return coordinator
}

// MortalTrino starts a server of the test's own. After kill, which is kill -9, start brings it back at the same URL.
func MortalTrino(t testing.TB) (url string, kill, start func()) {
	t.Helper()
	var files, process scratch
	kill = func() { require.NoError(t, process.stop()) }
	t.Cleanup(func() {
		kill()
		require.NoError(t, files.stop())
	})
	node, err := prepareTrinoNode(t.Context(), &files, "trino")
	require.NoError(t, err)
	start = func() { require.NoError(t, node.start(t.Context(), &process)) }
	start()
	return node.url, kill, start
}
