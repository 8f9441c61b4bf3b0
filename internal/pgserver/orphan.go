package pgserver

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

// orphanTimeout leaves room for the checkpoint of a fast shutdown.
const orphanTimeout = 2 * time.Minute

// stopOrphan ends what a killed owner left running, and takes the data folder's lock.
// Usually the watchdog has signalled the orphan already, and this only waits.
func (c *cluster) stopOrphan(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, orphanTimeout,
		errors.New("processes of an earlier Postgres are still using the folder; end them and try again"))
	defer cancel()
	err := child.Poll(ctx, func() (bool, error) {
		if locked, err := child.TryLock(c.data); locked || err != nil {
			return locked, err
		}
		pid, _ := c.postmaster()
		if args, _ := commandLine(pid); slices.Contains(args, c.marker()) {
			_ = syscall.Kill(pid, fastShutdown) // It may have ended since.
		}
		return false, nil
	})
	if err != nil {
		return err
	}

	// Postgres refuses to start while the old process id is in use, even by a zombie or another program.
	pid, _ := c.postmaster()
	args, err := commandLine(pid)
	if err == nil && !slices.ContainsFunc(args, isServerProgram) {
		return os.Remove(c.pidFile())
	}
	return nil
}

func isServerProgram(arg string) bool {
	return strings.Contains(arg, "postgres") || strings.Contains(arg, "postmaster")
}

// marker is a setting on the server's command line that proves which folder it serves.
// A process id proves nothing: it may have been reused, or copied along with the folder.
func (c *cluster) marker() string {
	var stat syscall.Stat_t
	_ = syscall.Fstat(int(c.data.Fd()), &stat) // Cannot fail on an open folder.
	return fmt.Sprintf("cluster_name=hybridproxy-%d-%d", stat.Dev, stat.Ino)
}

func (c *cluster) pidFile() string { return filepath.Join(c.data.Name(), "postmaster.pid") }

// postmaster reads the server's process id, or 0, and whether it accepts connections.
func (c *cluster) postmaster() (pid int, ready bool) {
	const statusLine = 7
	text, _ := os.ReadFile(c.pidFile()) // No file, no server.
	lines := strings.Split(string(text), "\n")
	pid, _ = strconv.Atoi(strings.TrimPrefix(lines[0], "-")) // Single-user mode negates it.
	return pid, len(lines) > statusLine && strings.TrimSpace(lines[statusLine]) == "ready"
}

// commandLine fails if there is no such process, or if it is hidden from us.
func commandLine(pid int) ([]string, error) {
	if pid <= 0 {
		return nil, os.ErrProcessDone
	}
	if runtime.GOOS == "linux" {
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
		return strings.Split(string(text), "\x00"), err
	}
	text, err := exec.Command("/bin/ps", "-ww", "-o", "command=", "-p", strconv.Itoa(pid)).Output()
	return strings.Fields(string(text)), err
}
