package saga

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// A broadcast wakes everyone who waits for the next occurrence of something.
type broadcast struct {
	mu      sync.Mutex
	waiting chan struct{}
}

// next returns a channel that the next send closes.
func (b *broadcast) next() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.waiting == nil {
		b.waiting = make(chan struct{})
	}
	return b.waiting
}

func (b *broadcast) send() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.waiting != nil {
		close(b.waiting)
		b.waiting = nil
	}
}

// awaitSignal gives up after a time, or when ctx ends.
func awaitSignal(ctx context.Context, signal <-chan struct{}, patience time.Duration) {
	select {
	case <-signal:
	case <-time.After(patience):
	case <-ctx.Done():
	}
}

// sleep returns false if ctx ends first.
func sleep(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(duration):
		return true
	}
}

// A nudge asks one goroutine for something. Requests that it has not yet seen count as one.
type nudge chan struct{}

func newNudge() nudge { return make(nudge, 1) }

func (n nudge) send() {
	select {
	case n <- struct{}{}:
	default:
	}
}

func (n nudge) clear() {
	select {
	case <-n:
	default:
	}
}

// A moment is when something last happened, by the monotonic clock. Any goroutine may use it. Its zero value is long ago.
type moment struct{ sinceEpoch atomic.Int64 }

var momentEpoch = time.Now().Add(-1000 * time.Hour)

func (m *moment) set(at time.Time)          { m.sinceEpoch.Store(int64(at.Sub(momentEpoch))) }
func (m *moment) forget()                   { m.sinceEpoch.Store(0) }
func (m *moment) get() time.Time            { return momentEpoch.Add(time.Duration(m.sinceEpoch.Load())) }
func (m *moment) age() time.Duration        { return time.Since(m.get()) }
func (m *moment) compare(other *moment) int { return m.get().Compare(other.get()) }
