package saga

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/rs/zerolog"
)

const (
	// workLinger is how long the tasks keep their pace after a sign of work, which is until findWork would see another.
	workLinger = heartbeatInterval
	// busyLinger is how long a database stays out of idleness after a step. It outlasts the interval of a task that has more to do.
	busyLinger = compactionInterval + time.Second
	// dueInterval is how often a task in an idle database is asked whether its time has come.
	dueInterval = 2 * time.Second
)

// A task is background work in one database. It runs at its interval while there is work, and not at all otherwise.
type task struct {
	name     string
	interval time.Duration
	step     func(context.Context) error
	// wanted, unless it is nil, asks for a step now.
	wanted nudge
	// isDue, unless it is nil, reports work that the task has left, or that time has brought. It does no I/O.
	isDue func() bool
}

func (d *database) tasks() []task {
	rotator, evictor, compactor := &rotator{database: d}, newEvictor(d), newCompactor(d)
	return []task{
		{name: "flush", interval: d.FlushInterval, step: d.flushForLobby, wanted: d.flushWanted},
		{name: "log rotation", interval: time.Second, step: rotator.step, isDue: rotator.isDue},
		{name: "eviction", interval: min(d.FlushInterval, time.Second), step: evictor.step, isDue: evictor.isDue},
		{name: "upgrade", interval: upgradeInterval, step: d.continueUpgrade},
		{name: "backlog", interval: backlogInterval, step: d.markBacklogs},
		{name: "compaction", interval: compactionInterval, step: compactor.step, wanted: d.compactionWanted, isDue: compactor.isDue},
	}
}

// noteWork has every task run at least once more.
func (d *database) noteWork() {
	d.workAt.set(time.Now())
	d.work.send()
	d.noteBusy()
}

func (d *database) noteBusy() {
	d.busyAt.set(time.Now())
	d.becameBusy.send()
}

func (d *database) isBusy() bool { return d.busyAt.age() < busyLinger || d.runningSteps.Load() > 0 }

// repeat runs a task while there are hybrid tables. It logs an error once, not each time.
func (d *database) repeat(ctx context.Context, t task) {
	// Tasks that are out of step can share one connection.
	timer := time.NewTimer(t.interval + rand.N(min(t.interval, time.Second)))
	defer timer.Stop()
	for failing := false; ctx.Err() == nil; {
		began := time.Now()
		t.wanted.clear()
		if !d.isEmpty() || d.unpublished.Load() {
			err := d.runStep(ctx, t)
			if ctx.Err() == nil && (err != nil) != failing {
				d.logChange(err).Str("task", t.name).Send()
			}
			failing = err != nil
		} else {
			failing = false
		}
		select {
		case <-ctx.Done():
		case <-t.wanted:
		case <-timer.C:
			if !failing {
				d.awaitWork(ctx, t, began)
			}
			timer.Reset(t.interval)
		}
	}
}

// awaitWork returns when a task whose last step began at that time has reason for another, or when ctx ends.
func (d *database) awaitWork(ctx context.Context, t task, began time.Time) {
	for work := d.work.next(); began.After(d.workAt.get().Add(workLinger)); work = d.work.next() {
		var tick <-chan time.Time
		if t.isDue != nil {
			if t.isDue() {
				return
			}
			tick = time.After(dueInterval)
		}
		select {
		case <-work:
		case <-tick:
		case <-t.wanted:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (d *database) runStep(ctx context.Context, t task) error {
	d.runningSteps.Add(1)
	defer d.runningSteps.Add(-1)
	d.noteBusy()
	defer d.noteBusy()
	return t.step(ctx)
}

func (d *database) logChange(err error) *zerolog.Event {
	if err != nil {
		return d.Log.Warn().Err(err).Str(zerolog.MessageFieldName, "failing, and will be tried again")
	}
	return d.Log.Info().Str(zerolog.MessageFieldName, "working again")
}
