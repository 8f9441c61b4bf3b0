package recovery

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

// skipTransactions freezes every row, as Postgres would have by then, and restarts the server at a later transaction ID.
func (n *node) skipTransactions(next uint32) {
	n.connect().Must("VACUUM FREEZE")
	require.NoError(n.t, syscall.Kill(n.process.PID(), syscall.SIGINT))
	<-n.process.Done()
	output, err := n.command("pg_resetwal", "-x", fmt.Sprint(next), "-u", fmt.Sprint(next), n.data).CombinedOutput()
	require.NoError(n.t, err, "%s", output)
	const transactionsPerFile, fileBytes = 1 << 20, 256 << 10
	statuses := filepath.Join(n.data, "pg_xact", fmt.Sprintf("%04X", next/transactionsPerFile))
	require.NoError(n.t, os.WriteFile(statuses, make([]byte, fileBytes), 0o600))
	require.NoError(n.t, os.Chown(statuses, int(n.owner().Uid), int(n.owner().Gid)))
	n.start()
}

func TestLogIsTruncatedAfterTwoBillionTransactions(t *testing.T) {
	primary := newPrimary(t, "autovacuum=off")
	site := siteOn(t, primary)
	proxy := site.Start(t)
	c := reconnect(t, proxy)
	c.Must("CREATE TABLE t (id int PRIMARY KEY, note text) USING hybrid; INSERT INTO t VALUES (1)")
	c.Must("CALL hybrid.evict()")
	require.NoError(t, proxy.Process.Stop())
	primary.skipTransactions(5 << 28) // Postgres cannot go half way round without a vacuum.
	primary.skipTransactions(10 << 28)

	proxy = site.Start(t)
	c = reconnect(t, proxy)
	require.Negative(t, primary.connect().Int("SELECT age(xmin) FROM pg_class WHERE relname = 'log_0'"))
	// After an eviction, a log of this size is truncated at once.
	c.Must("INSERT INTO t SELECT n, repeat('x', 1000) FROM generate_series(2, 2000) n")
	c.Must("CALL hybrid.evict()")
	require.Zero(t, c.Int("SELECT count(*) FROM hybrid_store.log"))
	rig.RequireSameRows(t, []string{"2000"}, c.Must("SELECT count(*) FROM t"), "the table")
	site.Verify(t, true)
}
