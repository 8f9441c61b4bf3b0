package saga

import (
	"context"
	"slices"
	"sync"
	"time"
)

// turns shares out the control connections. While there are enough, a database keeps its own. Otherwise those that wait
// are served in order, and for each of them the holder whose clients have been quiet the longest is asked to yield.
type turns struct {
	limit int

	mu             sync.Mutex
	holders, queue []*turn
	reportedAt     time.Time
}

// A turn is one database's claim to a control connection.
type turn struct {
	usedAt  *moment
	granted chan struct{}
	// wanted ends when another database waits for this turn to end.
	wanted context.Context
	want   context.CancelFunc
}

// take waits for a turn, which lasts until the caller ends it. usedAt follows the database's latest statement.
func (t *turns) take(ctx context.Context, usedAt *moment) (*turn, error) {
	own := &turn{usedAt: usedAt, granted: make(chan struct{})}
	own.wanted, own.want = context.WithCancel(ctx)
	t.mu.Lock()
	t.queue = append(t.queue, own)
	t.advance()
	t.mu.Unlock()
	select {
	case <-own.granted:
		return own, nil
	case <-ctx.Done():
		t.end(own)
		return nil, ctx.Err()
	}
}

func (t *turns) end(own *turn) {
	own.want()
	t.mu.Lock()
	defer t.mu.Unlock()
	isOwn := func(other *turn) bool { return other == own }
	t.holders, t.queue = slices.DeleteFunc(t.holders, isOwn), slices.DeleteFunc(t.queue, isOwn)
	t.advance()
}

// claimReport returns true, at most once a minute, if databases are waiting for a turn.
func (t *turns) claimReport() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.queue) == 0 || time.Since(t.reportedAt) < time.Minute {
		return false
	}
	t.reportedAt = time.Now()
	return true
}

func (t *turns) advance() {
	for len(t.queue) > 0 && len(t.holders) < t.limit {
		close(t.queue[0].granted)
		t.holders, t.queue = append(t.holders, t.queue[0]), t.queue[1:]
	}
	staying := slices.DeleteFunc(slices.Clone(t.holders), (*turn).isWanted)
	for len(staying) > max(0, len(t.holders)-len(t.queue)) {
		quietest := slices.MinFunc(staying, func(a, b *turn) int { return a.usedAt.compare(b.usedAt) })
		quietest.want()
		staying = slices.DeleteFunc(staying, (*turn).isWanted)
	}
}

func (t *turn) isWanted() bool { return t.wanted.Err() != nil }
