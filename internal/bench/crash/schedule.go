package crash

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
)

// anyMoment stands for a kill at some time after a point, which lands wherever the proxy and its backends then are.
const anyMoment crashpoint.Point = "any-moment"

// A target is a crash point, and how the workload reaches it.
type target struct {
	point crashpoint.Point
	// passings is the latest passing at which a crash is planned.
	passings int64
	// chore leads there. Transfers and the proxy's own timers reach the points that have none.
	chore chore
}

var targets = []target{
	{crashpoint.CommitDurable, 10, anyChore},
	{crashpoint.CommitInLake, 4, anyChore},
	{crashpoint.LeaseClaimed, 1, create},
	{crashpoint.BatchRead, 3, anyChore},
	{crashpoint.FilesWritten, 10, anyChore},
	{crashpoint.TrinoWrote, 6, anyChore},
	{crashpoint.BatchStaged, 3, anyChore},
	{crashpoint.LedgerMoved, 3, anyChore},
	{crashpoint.Published, 3, anyChore},
	{crashpoint.StubsMade, 1, create},
	{crashpoint.RowsEvicted, 4, evict},
	{crashpoint.ColdFetched, 6, evict},
	{crashpoint.ColdLoaded, 4, evict},
	{crashpoint.SegmentSealed, 1, rotate},
	{crashpoint.SegmentTruncated, 1, rotate},
	{crashpoint.CompactionWritten, 2, compact},
	{crashpoint.CompactionSwapping, 2, compact},
	{crashpoint.CompactionCommitted, 2, compact},
	{crashpoint.HorizonMoved, 4, anyChore},
	{crashpoint.FileExpiring, 8, compact},
	{crashpoint.DDLRunning, 3, alter},
	{crashpoint.DDLCommitted, 3, alter},
	{crashpoint.LoadChecked, 2, load},
	{crashpoint.LoadStaged, 2, load},
	{point: anyMoment}, {point: anyMoment}, {point: anyMoment}, {point: anyMoment},
}

func targetsOn(trino bool) []target {
	return slices.DeleteFunc(slices.Clone(targets), func(t target) bool { return t.point == crashpoint.TrinoWrote && !trino })
}

// A crash is an order that every proxy gets, and the work that runs until one of them has carried it out.
type crash struct {
	crashpoint.Order
	chore chore
	// inRecovery says that no client runs: the next proxy is armed from its start, and dies over the last one's work.
	inRecovery bool
}

func (c crash) name() crashpoint.Point {
	if c.Delay > 0 {
		return anyMoment
	}
	return c.Point
}

func (c crash) String() string {
	text := fmt.Sprintf("%s #%d", c.Point, c.Passing)
	if c.Delay > 0 {
		text += fmt.Sprintf(" + %s", c.Delay)
	}
	if c.inRecovery {
		text += " in recovery"
	}
	return text
}

// A schedule is all that a seed decides, but for the transactions, which each client draws as it goes.
type schedule struct {
	seed    int
	proxies int
	flags   []string
	crashes []crash
}

// dice returns one of a seed's independent streams of random numbers.
func dice(seed, stream int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), uint64(stream))) }

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// newSchedule deals the targets out to consecutive seeds as from a shuffled pack, so that a few seeds reach them all.
func newSchedule(seed, crashes int, trino bool) schedule {
	random, pack := dice(seed, 0), targetsOn(trino)
	s := schedule{seed: seed, proxies: pick(random, 1, 1, 2)}
	retention := pick(random, "1s", "1h", "1h", "1h", "1h")
	for dealt := (seed - 1) * crashes; dealt < seed*crashes; dealt++ {
		next := aim(random, pack, pack[dice(0, dealt/len(pack)).Perm(len(pack))[dealt%len(pack)]])
		if s.crashes = append(s.crashes, next); next.Point == crashpoint.HorizonMoved || next.Point == crashpoint.FileExpiring {
			retention = "1s"
		}
		if points := recoveryPasses(next); s.proxies == 1 && random.IntN(len(points)+3) >= 3 {
			s.crashes = append(s.crashes, crash{Order: crashpoint.Order{Point: pick(random, points...), Passing: 1}, inRecovery: true})
		}
	}
	s.flags = []string{
		"--retention", retention, "--flush-interval", pick(random, "300ms", "1s", "1s", "2s"), "--resident-rows", pick(random, "0", "10", "1000", "1000"),
		"--file-kb", "16", "--log-level", "warn",
	}
	return s
}

func aim(random *rand.Rand, pack []target, t target) crash {
	var delay time.Duration
	for t.point == anyMoment {
		// From within the next statement to several flushes later.
		t, delay = pick(random, pack...), time.Duration(1+random.IntN(100<<random.IntN(13)))*time.Microsecond
	}
	return crash{Order: crashpoint.Order{Point: t.point, Passing: 1 + random.Int64N(t.passings), Delay: delay}, chore: t.chore}
}

// recoveryPasses returns the points that a lone proxy is sure to pass by itself, as it takes over after that crash.
func recoveryPasses(last crash) []crashpoint.Point {
	points := []crashpoint.Point{crashpoint.LeaseClaimed}
	switch last.name() {
	case crashpoint.BatchRead, crashpoint.BatchStaged:
		return append(points, crashpoint.BatchRead, crashpoint.FilesWritten, crashpoint.BatchStaged, crashpoint.LedgerMoved, crashpoint.Published)
	case crashpoint.LedgerMoved, crashpoint.CompactionCommitted:
		return append(points, crashpoint.Published)
	default:
		return points
	}
}
