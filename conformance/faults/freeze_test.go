package faults

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
)

// TestAFrozenLeaseHolderDoesNoHarm stops a proxy in the middle of its work. Another takes over once the lease has run
// out, and changes and cleans up all that the first had read. Then the first wakes, and finishes what it had begun.
func TestAFrozenLeaseHolderDoesNoHarm(t *testing.T) {
	t.Parallel()
	points := []crashpoint.Point{crashpoint.BatchStaged, crashpoint.CompactionSwapping}
	if rig.Long() {
		points = append(points, crashpoint.BatchRead, crashpoint.FilesWritten, crashpoint.LedgerMoved, crashpoint.Published,
			crashpoint.RowsEvicted, crashpoint.CompactionWritten, crashpoint.CompactionCommitted, crashpoint.HorizonMoved, crashpoint.FileExpiring)
	}
	for _, point := range points {
		t.Run(string(point), func(t *testing.T) {
			t.Parallel()
			flags := []string{"--flush-interval", "50ms", "--resident-rows", "0", "--retention", "1s", "--file-kb", "16"}
			site := rig.NewSite(t, rig.Embedded)
			sleeper, arm := startObedient(t, site, flags)
			newTwins(t, sleeper)
			wake := func() { require.NoError(t, syscall.Kill(sleeper.Process.PID(), syscall.SIGCONT)) }
			t.Cleanup(wake)

			// A frozen proxy's sessions would keep their locks, so its work comes from one that bypasses it.
			direct := twins{rig.Connect(t, site.Direct("postgres")), t}
			arm(crashpoint.Order{Point: point, Passing: 1, Freeze: true})
			direct.same("INSERT INTO %s SELECT -n, 0, md5(n::text) FROM generate_series(1, 600) n UNION ALL SELECT 1000, 0, ''")
			sleeper.AwaitOutput(t, crashpoint.Fired, 1)

			c := twinsAt(t, site.Start(t, flags...))
			c.same("SET LOCAL hybrid.commit = 'lake'; UPDATE %s SET v = v + 1 WHERE id %% 7 = 0; DELETE FROM %[1]s WHERE id %% 11 = 0")
			c.requireInLake()
			c.Must("CALL hybrid.compact()")
			c.Must("CALL hybrid.evict()")

			wake()
			woken := twinsAt(t, sleeper)
			woken.same("SET LOCAL hybrid.commit = 'lake'; UPDATE %s SET v = v + 1 WHERE id %% 5 = 0")
			woken.Must("CALL hybrid.compact()")
			woken.requireWhole()
			c.same("SELECT * FROM %s")
			site.Verify(t, true)
		})
	}
}

// startObedient starts a proxy that takes crash orders, and returns what gives it one.
func startObedient(t *testing.T, site *rig.Site, flags []string) (*rig.Proxy, func(crashpoint.Order)) {
	input, orders, err := os.Pipe()
	require.NoError(t, err)
	t.Cleanup(func() { _, _ = input.Close(), orders.Close() })
	give := func(order crashpoint.Order) { require.NoError(t, json.NewEncoder(orders).Encode(order)) }
	give(crashpoint.Order{})
	proxy := site.StartWith(t, func(cmd *exec.Cmd) { cmd.Stdin = input }, append(flags, "--crash-orders")...)
	return proxy, func(order crashpoint.Order) {
		give(order)
		proxy.AwaitOutput(t, crashpoint.Taken, 2)
	}
}

func TestOnlyTheFlagArmsACrashPoint(t *testing.T) {
	t.Parallel()
	order, err := json.Marshal(crashpoint.Order{Point: crashpoint.CommitDurable, Passing: 1})
	require.NoError(t, err)
	proxy := rig.NewSite(t, rig.Embedded).StartWith(t, func(cmd *exec.Cmd) { cmd.Stdin = bytes.NewReader(order) })
	c := rig.Connect(t, proxy.URL("postgres", "crash.orders=on"))
	c.Fails("42601", string(order))
	c.Must("NOTIFY hybridproxy, '%s'", order)
	c.Must("SET hybrid.commit = 'lake'; CREATE TABLE t USING hybrid AS SELECT 1 AS id")
	require.NotContains(t, proxy.Output(), crashpoint.Taken)
}
