package connpool

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"golang.org/x/sync/semaphore"
)

const (
	maxIdleTime = 2 * time.Second
	// maxLifetime bounds what a backend's caches can grow to.
	maxLifetime = time.Hour
	// A connection that has been unused for pingAfter is tested before its next use.
	pingAfter    = time.Second
	closeTimeout = 5 * time.Second
)

var errClosed = errors.New("the connections to this database have been closed")

// A Pool has a fixed number of slots, each for one connection to any database. To serve one database it closes another's
// unused connection, and waits for that backend to exit. Those who wait for a slot are served in order.
type Pool struct {
	available *semaphore.Weighted
	stop      context.CancelFunc
	workers   sync.WaitGroup

	mu   sync.Mutex
	free []*slot // the longest unused first
}

// A slot belongs to whoever has taken it, and while it is free, to the holder of Pool.mu.
type slot struct {
	conn             *pgx.Conn // nil if the slot is empty
	target           *target
	openedAt, usedAt time.Time
	suspect          bool
	// vacant is closed when the backend of the slot's last connection has exited.
	vacant chan struct{}
}

// A target is a database, and the way to connect to it.
type target struct {
	config *pgx.ConnConfig
	admit  func(context.Context, *pgx.Conn) error
	closed bool // guarded by Pool.mu
}

// New returns a pool of that many slots. Close it.
func New(size int) *Pool {
	p := &Pool{available: semaphore.NewWeighted(int64(size))}
	vacant := make(chan struct{})
	close(vacant)
	for range size {
		p.free = append(p.free, &slot{vacant: vacant})
	}
	var ctx context.Context
	ctx, p.stop = context.WithCancel(context.Background())
	p.workers.Go(func() { p.closeIdle(ctx) })
	return p
}

// Close closes every connection. None may be in use.
func (p *Pool) Close() {
	p.stop()
	p.closeFree(func(*slot) bool { return true })
	p.workers.Wait()
}

func (p *Pool) closeIdle(ctx context.Context) {
	ticker := time.NewTicker(maxIdleTime / 2)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			p.closeFree(func(s *slot) bool { return time.Since(s.usedAt) > maxIdleTime })
		}
	}
}

// closeFree closes the unused connections that match, and returns how many once their backends have exited.
func (p *Pool) closeFree(matches func(*slot) bool) int {
	var exits []chan struct{}
	p.mu.Lock()
	for _, s := range p.free {
		if s.conn != nil && matches(s) {
			p.empty(s)
			exits = append(exits, s.vacant)
		}
	}
	p.mu.Unlock()
	for _, exit := range exits {
		<-exit
	}
	return len(exits)
}

// empty begins to close a slot's connection.
func (p *Pool) empty(s *slot) {
	conn, vacant := s.conn, make(chan struct{})
	s.conn, s.target, s.vacant = nil, nil, vacant
	p.workers.Go(func() {
		defer close(vacant)
		disconnect(conn.PgConn())
	})
}

// disconnect waits for the server's end of the socket to close, since the backend counts against max_connections until then.
func disconnect(conn *pgconn.PgConn) {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	if !conn.IsClosed() {
		_ = conn.Conn().SetDeadline(time.Now().Add(closeTimeout))
		conn.Frontend().Send(&pgproto3.Terminate{})
		if conn.Frontend().Flush() == nil {
			_, _ = io.Copy(io.Discard, conn.Conn())
		}
		_ = conn.Close(ctx)
	}
	select {
	case <-conn.CleanupDone():
	case <-ctx.Done():
	}
}

// take returns a slot that is connected to the target. Give it back.
func (p *Pool) take(ctx context.Context, t *target) (*slot, error) {
	if err := p.available.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	s, closed := p.choose(t)
	err := errClosed
	if !closed {
		err = p.connect(ctx, s, t)
	}
	if err != nil {
		p.giveBack(s)
		return nil, err
	}
	return s, nil
}

// choose prefers the target's latest connection, then an empty slot, and then the connection that is longest unused.
func (p *Pool) choose(t *target) (_ *slot, targetClosed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	chosen := max(0, slices.IndexFunc(p.free, func(s *slot) bool { return s.conn == nil }))
	for i, s := range p.free {
		if s.target == t {
			chosen = i
		}
	}
	s := p.free[chosen]
	p.free = slices.Delete(p.free, chosen, chosen+1)
	return s, t.closed
}

func (p *Pool) connect(ctx context.Context, s *slot, t *target) error {
	if s.target == t && s.works(ctx) {
		return nil
	}
	if s.conn != nil {
		p.empty(s)
	}
	select {
	case <-s.vacant:
	case <-ctx.Done():
		return ctx.Err()
	}
	conn, err := pgx.ConnectConfig(ctx, t.config)
	// Where clients have filled the server, our unused connections are the only room that is left.
	if isServerFull(err) && p.closeFree(func(*slot) bool { return true }) > 0 {
		conn, err = pgx.ConnectConfig(ctx, t.config)
	}
	if err != nil {
		return err
	}
	s.conn, s.target, s.openedAt = conn, t, time.Now()
	if t.admit != nil {
		err = t.admit(ctx, conn)
	}
	if err != nil {
		p.empty(s)
	}
	return err
}

func (s *slot) works(ctx context.Context) bool {
	return !s.suspect && time.Since(s.usedAt) < pingAfter || s.conn.Ping(ctx) == nil
}

func isServerFull(err error) bool {
	const tooManyConnections = "53300"
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && failure.Code == tooManyConnections
}

func (p *Pool) giveBack(s *slot) {
	defer p.available.Release(1)
	p.mu.Lock()
	defer p.mu.Unlock()
	if s.conn != nil && s.conn.IsClosed() { // What ended it may have ended the others.
		for _, other := range p.free {
			other.suspect = true
		}
	}
	if s.conn != nil && !s.isReusable() {
		p.empty(s)
	}
	s.usedAt, s.suspect = time.Now(), false
	p.free = append(p.free, s)
}

func (s *slot) isReusable() bool {
	conn := s.conn.PgConn()
	return !s.target.closed && !conn.IsClosed() && !conn.IsBusy() && conn.TxStatus() == 'I' && time.Since(s.openedAt) < maxLifetime
}
