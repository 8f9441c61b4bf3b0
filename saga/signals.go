package saga

import (
	"context"
	"sync"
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
