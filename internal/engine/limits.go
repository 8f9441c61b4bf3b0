package engine

import (
	"cmp"
	"fmt"
	"runtime"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"golang.org/x/sys/unix"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

const (
	// MinScanMemoryBytes is the least with which DuckDB can still sort, join and group by spilling.
	MinScanMemoryBytes = 64 << 20

	// By default the engine takes half of what the rest of the proxy leaves, since DuckDB does not count all that it uses.
	proxyMemoryBytes       = 1 << 30
	defaultScanMemoryBytes = 256 << 20
	maxDefaultConcurrency  = 4
	// Each of DuckDB's threads holds buffers that it cannot spill.
	threadMemoryBytes = 128 << 20
	spillPerMemory    = 16

	outOfMemoryCode = "53200"
)

// Limits bound the embedded engine's scans, taken together. A field that is zero has a default.
type Limits struct {
	MemoryBytes, SpillBytes int64
	// Concurrency is how many scans run at once. Each has an equal share of the memory and of the spill.
	Concurrency int
}

// withDefaults fills in what suits this machine or container, and the disk that holds folder.
func (l Limits) withDefaults(folder string) (Limits, error) {
	if l.MemoryBytes == 0 {
		available, err := availableMemory()
		if err != nil {
			return Limits{}, fmt.Errorf("cannot tell how much memory there is: %w; give --engine-memory-mb", err)
		}
		l.MemoryBytes = max((available-proxyMemoryBytes)/2, defaultScanMemoryBytes, int64(l.Concurrency)*MinScanMemoryBytes)
	}
	l.Concurrency = cmp.Or(l.Concurrency, int(min(max(l.MemoryBytes/defaultScanMemoryBytes, 1), maxDefaultConcurrency)))
	if l.SpillBytes == 0 {
		var disk unix.Statfs_t
		if err := unix.Statfs(folder, &disk); err != nil {
			return Limits{}, fmt.Errorf("cannot tell how much room %s has: %w", folder, err)
		}
		l.SpillBytes = min(spillPerMemory*l.MemoryBytes, int64(disk.Bavail*uint64(disk.Bsize)/2))
	}
	return l, nil
}

// availableMemory returns the machine's memory, or the limit of the process's cgroup if that is less.
func availableMemory() (int64, error) {
	available, err := memlimit.FromSystem()
	if limit, err := memlimit.FromCgroup(); err == nil { // It fails where there is no cgroup or no limit.
		available = min(available, limit)
	}
	return int64(available), err
}

// A share is what one scan may use.
type share struct{ memoryBytes, spillBytes int64 }

func (l Limits) share() share {
	return share{memoryBytes: l.MemoryBytes / int64(l.Concurrency), spillBytes: l.SpillBytes / int64(l.Concurrency)}
}

func (s share) threads() int {
	return min(max(int(s.memoryBytes/threadMemoryBytes), 1), runtime.GOMAXPROCS(0))
}

func (s share) exceeded(cause string) error {
	return pgerr.New(outOfMemoryCode, "the query needs more than the %d MB of memory and %d MB of disk that the embedded engine has for one scan",
		s.memoryBytes>>20, s.spillBytes>>20).
		WithDetail("%s", cause).
		WithHint("Raise --engine-memory-mb, lower --engine-concurrency, or make room in the data folder and restart.")
}
