package load

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// maxFailures in a row end a client, whose connection is then most likely gone.
const maxFailures = 100

// An Operation does one unit of work. Clients are numbered from 0, and each does one at a time.
type Operation func(ctx context.Context, client int) error

// A Plan says how hard and how long to drive an operation.
type Plan struct {
	Clients          int
	WarmUp, Duration time.Duration
	// Rate paces the run, in operations a second over all clients. At zero each sends its next as its last ends.
	Rate float64
}

// Run carries out a plan. It waits for the operations that are under way at the end, and counts them and their time.
func Run(ctx context.Context, plan Plan, operation Operation) Sample {
	r := &run{Plan: plan, Recorder: NewRecorder(), operation: operation, start: time.Now()}
	r.counted, r.end = r.start.Add(plan.WarmUp), r.start.Add(plan.WarmUp+plan.Duration)
	step := r.stepAtOnce
	if plan.Rate > 0 {
		step = r.stepWhenDue
	}
	each(plan.Clients, func(client int) {
		for failures := 0; failures < maxFailures && ctx.Err() == nil; {
			more, err := step(ctx, client)
			if failures++; err == nil {
				failures = 0
			}
			if !more {
				return
			}
		}
	})
	sample := r.Sample(max(time.Since(r.counted), plan.Duration))
	sample.Offered = plan.Rate
	return sample
}

type run struct {
	Plan
	*Recorder
	operation           Operation
	start, counted, end time.Time
	// taken counts the places in a paced run's schedule that clients have claimed.
	taken atomic.Int64
}

func (r *run) stepAtOnce(ctx context.Context, client int) (more bool, err error) {
	began := time.Now()
	err = r.operation(ctx, client)
	return r.finish(began, err).Before(r.end), err
}

// stepWhenDue corrects for coordinated omission: an operation's latency runs from when it was due, not from when a
// client was free to send it. One that no client reaches in time counts with what it has waited so far.
func (r *run) stepWhenDue(ctx context.Context, client int) (more bool, err error) {
	due := r.start.Add(time.Duration(float64(r.taken.Add(1)-1) * float64(time.Second) / r.Rate))
	if !due.Before(r.end) {
		return false, nil
	}
	if time.Now().After(r.end) {
		r.recordUnsent(time.Since(due))
		return true, nil
	}
	select {
	case <-ctx.Done():
		return false, nil
	case <-time.After(time.Until(due)):
	}
	err = r.operation(ctx, client)
	r.finish(due, err)
	return true, err
}

// finish records an operation that ends now. The warm-up hides no failure.
func (r *run) finish(began time.Time, err error) time.Time {
	now := time.Now()
	if err != nil || now.After(r.counted) {
		r.Record(now.Sub(began), err)
	}
	return now
}

// Volley has every client do one operation at the same moment, from which each latency runs.
func Volley(ctx context.Context, clients int, operation Operation) Sample {
	recorder, began := NewRecorder(), time.Now()
	each(clients, func(client int) {
		err := operation(ctx, client)
		recorder.Record(time.Since(began), err)
	})
	return recorder.Sample(time.Since(began))
}

// Repeat has one client do an operation some number of times.
func Repeat(ctx context.Context, times int, operation Operation) Sample {
	recorder, start := NewRecorder(), time.Now()
	for range times {
		began := time.Now()
		err := operation(ctx, 0)
		recorder.Record(time.Since(began), err)
	}
	return recorder.Sample(time.Since(start))
}

func each(clients int, work func(client int)) {
	var group sync.WaitGroup
	for client := range clients {
		group.Go(func() { work(client) })
	}
	group.Wait()
}
