package connpool

import (
	"context"
	"slices"
	"sync"
	"time"
)

const (
	// A new backend costs far more than a short statement, so a unit stays with its database for up to timeSlice.
	timeSlice = 300 * time.Millisecond
	// linger is how long a unit that is not in use waits for its database's next statement.
	linger = 5 * time.Millisecond
)

// A Limit bounds how many connections some kind of work uses at once. Databases are served in the order that they asked,
// but each for a time slice. Serving statements in order would need a new connection for every one.
type Limit struct {
	mu    sync.Mutex
	units []*unit
	queue []*request
}

// A unit is the right to use one connection.
type unit struct {
	owner               *target
	inUse               bool
	ownedAt, releasedAt time.Time
}

type request struct {
	target  *target
	granted chan *unit
}

// NewLimit returns a limit of that many connections.
func NewLimit(size int) *Limit {
	l := &Limit{}
	for range size {
		l.units = append(l.units, &unit{})
	}
	return l
}

func (l *Limit) acquire(ctx context.Context, t *target) (release func(), err error) {
	r := &request{target: t, granted: make(chan *unit, 1)}
	l.change(func() { l.queue = append(l.queue, r) })
	select {
	case u := <-r.granted:
		return func() { l.change(u.release) }, nil
	case <-ctx.Done():
		l.change(func() {
			l.queue = slices.DeleteFunc(l.queue, func(other *request) bool { return other == r })
			if len(r.granted) > 0 {
				(<-r.granted).release()
			}
		})
		return nil, ctx.Err()
	}
}

func (u *unit) release() {
	now := time.Now()
	if u.releasedAt.Before(u.ownedAt) { // On a busy server, connecting alone could use up the slice.
		u.ownedAt = now
	}
	u.inUse, u.releasedAt = false, now
}

// change makes a change under the lock, and then serves those that it can.
func (l *Limit) change(apply func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	apply()
	now, lingering := time.Now(), false
	for _, u := range l.units {
		if u.inUse || len(l.queue) == 0 {
			continue
		}
		inSlice := now.Sub(u.ownedAt) < timeSlice
		own := slices.IndexFunc(l.queue, func(r *request) bool { return r.target == u.owner })
		switch {
		case inSlice && own >= 0:
			l.grant(u, own)
		case inSlice && now.Sub(u.releasedAt) < linger:
			lingering = true
		default:
			next := l.next()
			u.owner, u.ownedAt = l.queue[next].target, now
			l.grant(u, next)
		}
	}
	if lingering && len(l.queue) > 0 {
		time.AfterFunc(linger, func() { l.change(func() {}) })
	}
}

// next prefers a database that is not about to be served by a unit of its own. A slice ends, so none is passed over for long.
func (l *Limit) next() int {
	return max(0, slices.IndexFunc(l.queue, func(r *request) bool {
		return !slices.ContainsFunc(l.units, func(u *unit) bool { return u.owner == r.target && time.Since(u.ownedAt) < timeSlice })
	}))
}

func (l *Limit) grant(u *unit, position int) {
	u.inUse = true
	l.queue[position].granted <- u
	l.queue = slices.Delete(l.queue, position, position+1)
}
