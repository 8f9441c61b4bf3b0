package faults

import (
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

// A limit on the size of its files cuts each of the proxy's writes short, as a full disk does, and takes no privilege.
func TestFullDisk(t *testing.T) {
	t.Parallel()
	proxy := rig.NewSite(t, rig.Embedded).Start(t, "--flush-interval", "50ms")
	outlastFullDisk(t, newTwins(t, proxy), func(full bool) {
		var limit unix.Rlimit
		require.NoError(t, unix.Prlimit(proxy.Process.PID(), unix.RLIMIT_FSIZE, nil, &limit))
		if limit.Cur = limit.Max; full {
			limit.Cur = 500
		}
		require.NoError(t, unix.Prlimit(proxy.Process.PID(), unix.RLIMIT_FSIZE, &limit, nil))
	}, "file too large")
	proxy.Site.Verify(t, true)
}
