package faults

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

// newCgroup makes a cgroup with a memory limit inside the test's own, whose limits therefore still hold. It returns the
// file that admits a process, or "" if this user may not.
func newCgroup(t *testing.T, limitBytes int) string {
	memberships, err := os.ReadFile("/proc/self/cgroup")
	require.NoError(t, err)
	for line := range strings.Lines(string(memberships)) {
		parts := strings.SplitN(strings.TrimSpace(line), ":", 3)
		limitFile := map[string]string{"memory": "memory.limit_in_bytes", "": "memory.max"}[parts[1]] // Versions 1 and 2.
		parent := filepath.Join("/sys/fs/cgroup", parts[1], parts[2])
		folder := filepath.Join(parent, "hybridproxy-test-"+rand.Text())
		if _, err := os.Stat(filepath.Join(parent, limitFile)); limitFile == "" || err != nil || os.Mkdir(folder, 0o755) != nil {
			continue
		}
		t.Cleanup(func() { require.NoError(t, os.Remove(folder)) })
		if os.WriteFile(filepath.Join(folder, limitFile), []byte(strconv.Itoa(limitBytes)), 0o600) == nil {
			return filepath.Join(folder, "cgroup.procs")
		}
	}
	return ""
}

// startCapped runs a proxy that cannot have more memory than that. In a cgroup it must find the limit by itself.
func startCapped(t *testing.T, site *rig.Site, limitBytes int) *rig.Proxy {
	var flags []string
	members := newCgroup(t, limitBytes)
	confine := "echo $$ > '" + members + "'"
	if members == "" {
		t.Log("no cgroup can be made, so the cap is an rlimit")
		// That limit also counts memory that is mapped and never touched, such as threads' stacks.
		confine, flags = fmt.Sprint("ulimit -d ", 2*limitBytes>>10), []string{"--engine-memory-mb", "256"}
	}
	return site.StartWith(t, func(cmd *exec.Cmd) {
		cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", confine + ` && exec "$@"`, "sh"}, cmd.Args...)
	}, flags...)
}

func TestScansStayUnderAMemoryCap(t *testing.T) {
	t.Parallel()
	const capBytes, rows = 512 << 20, 500
	proxy := startCapped(t, rig.NewSite(t, rig.Embedded), capBytes)
	c := rig.Connect(t, proxy.URL("postgres", "hybrid.route=lake"))
	c.Must("CREATE TABLE t (id int PRIMARY KEY, note text) USING hybrid")
	c.Must("INSERT INTO t SELECT n, repeat(md5(n::text), 20) FROM generate_series(1, %d) n", rows)
	c.Must("CALL hybrid.evict()")

	// The pairs' texts take 320 MB.
	const pairs = "(SELECT a.note || b.note AS pair, a.id * 1000 + b.id AS id FROM t a, t b) pairs"
	var outcomes []func() rig.Outcome
	for range rig.Size(3, 16) {
		outcomes = append(outcomes, c.Again().Background("SELECT count(*) FROM (SELECT DISTINCT pair FROM "+pairs+") d"))
	}
	// DuckDB cannot spill all that a moving window needs.
	refusal := c.Fails("53200", "SELECT min(greatest) FROM (SELECT max(pair) OVER (ORDER BY id ROWS 5 PRECEDING) AS greatest FROM "+pairs+") w")
	require.Contains(t, refusal.Message, "256 MB of memory")
	for _, outcome := range outcomes {
		got := outcome()
		require.Nil(t, got.Err)
		require.Equal(t, []string{strconv.Itoa(rows * rows)}, got.Rows())
	}
}
