package experiment

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
)

func commitFloor(t *trial) {
	w, plan := t.inserts(), planFor(1, t.Duration)
	bothModes := func(d database) []*contender {
		return []*contender{t.writers(result.LogCommits, 0, w, plan, d), t.writers(result.LakeCommits, 0, w, plan, d.lakeCommits())}
	}
	plain := t.events(direct)
	t.scoped(func() {
		t.serve(serving{})
		hybrid := t.events(proxied)
		t.compare(t.group("On local disk", result.Distribution, ""),
			append(bothModes(hybrid), t.writers(result.Postgres, 0, w, plan, plain), t.bareCommits(hybrid, plan))...)
		t.stopProxy()
	})
	s3 := t.startS3()
	if s3 == nil {
		return
	}
	t.serve(serving{env: s3.env})
	hybrid := t.events(proxied)
	for _, region := range []struct {
		name  string
		delay time.Duration
	}{{"the same region", 20 * ms}, {"another region", 100 * ms}} {
		s3.delay.Store(int64(region.delay))
		title := fmt.Sprintf("On S3 in %s, simulated: %s added to each request", region.name, region.delay)
		t.compare(t.group(title, result.Distribution, ""), append(bothModes(hybrid), t.writers(result.Postgres, 0, w, plan, plain))...)
	}
}

// bareCommits adds one row in each commit to a copy of a table of events, with the proxy's writer and no proxy.
func (t *trial) bareCommits(hybrid database, plan load.Plan) *contender {
	table := t.bareCopy(hybrid, "events")
	return contend(result.BareCommits, 0, func() load.Sample {
		return load.Run(t.ctx, plan, func(ctx context.Context, _ int) error { return table.commit(ctx, t.newEvent()) })
	})
}

func lakeCommit(t *trial) {
	t.serve(serving{})
	hybrid, plan := t.sharedEvents(), planFor(1, t.Duration)
	t.compare(t.group("One writer", result.Distribution, ""),
		t.writers(result.LakeCommits, 0, t.inserts(), plan, hybrid.lakeCommits()), t.bareCommits(hybrid, plan))
}

func lakeWriters(t *trial) {
	t.serve(serving{})
	hybrid, many := t.sharedEvents().lakeCommits(), t.clients(64)
	t.compare(t.group("Lake commits", "", "writers"),
		t.writers(result.ManyWriters, many, t.inserts(), planFor(many, t.Duration), hybrid),
		t.writers(result.OneWriter, 1, t.inserts(), planFor(1, t.Duration), hybrid))
}

func groupCommit(t *trial) { t.sweepWrites(t.inserts()) }

func contention(t *trial) {
	w := t.hotRow()
	t.scoped(func() {
		t.sweepWrites(w)
		t.stopProxy()
	})
	t.serve(serving{})
	plan := planFor(slices.Max(t.Databases), t.PointDuration)
	group := t.group(fmt.Sprintf("%d writers over databases with a row each", plan.Clients), result.Sweep, "databases")
	var plain, hybrid []database
	for _, count := range t.Databases {
		for len(hybrid) < count {
			plain, hybrid = append(plain, w.create(direct)), append(hybrid, w.create(proxied))
		}
		t.compare(group, t.writers(result.LogCommits, count, w, plan, hybrid...), t.writers(result.Postgres, count, w, plan, plain...))
	}
}

// sweepWrites varies one thing at a time: the writers, the pace, the size of a commit and the flush interval.
func (t *trial) sweepWrites(w workload) {
	t.serve(serving{})
	hybrid := w.create(proxied)
	databases := map[string]database{result.LogCommits: hybrid, result.LakeCommits: hybrid.lakeCommits(), result.Postgres: w.create(direct)}
	compare := func(group *result.Group, x int, w workload, plan func(name string) load.Plan) {
		var contenders []*contender
		for _, name := range []string{result.LogCommits, result.LakeCommits, result.Postgres} {
			contenders = append(contenders, t.writers(name, x, w, plan(name), databases[name]))
		}
		t.compare(group, contenders...)
	}
	unpaced := func(clients int, duration time.Duration) func(string) load.Plan {
		return func(string) load.Plan { return planFor(clients, duration) }
	}

	byWriters := t.group("Commits by writers", result.Sweep, "writers")
	for _, writers := range t.Writers {
		compare(byWriters, writers, w, unpaced(writers, t.PointDuration))
	}

	paced := t.group("Paced commits", result.Paced, "% of its best rate")
	for _, percent := range []int{10, 40, 70} {
		compare(paced, percent, w, func(name string) load.Plan {
			plan := planFor(slices.Max(t.Writers), t.PointDuration)
			if fastest := result.Fastest(byWriters.Named(name)); fastest != nil {
				plan.Rate = max(fastest.Spread(result.Rate).Median*float64(percent)/100, 2/plan.Duration.Seconds())
			}
			return plan
		})
	}

	writers := t.clients(16)
	bySize := t.group("Commits by their size", result.Sweep, "statements in a commit")
	for _, batch := range []int{1, 10, 100} {
		batched := w
		batched.batch = batch
		compare(bySize, batch, batched, unpaced(writers, t.PointDuration))
	}

	byInterval := t.group("Commits by the flush interval", result.Sweep, "interval in ms")
	for _, interval := range t.FlushIntervals {
		t.serve(serving{flushInterval: interval})
		compare(byInterval, int(interval.Milliseconds()), w, unpaced(writers, max(t.PointDuration, 4*interval)))
	}
}
