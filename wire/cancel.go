package wire

import (
	"context"
	"io"
	"sync"
)

// cancel passes a cancel request on. Clients hold Postgres's own keys, so any proxy can do this. It returns only when
// Postgres has acted, so that a client which waits for it cannot hit its next query.
func (s *Server) cancel(ctx context.Context, key []byte) error {
	if found, ok := s.sessions.Load(string(key)); ok {
		session := found.(*Session)
		session.interrupt()
		defer session.cancels.note(&session.requests)()
	}
	backend, err := dial(ctx, s.Postgres)
	if err != nil {
		s.Log.Warn().Err(err).Msg("cannot pass a cancel request on to Postgres")
		return nil // The protocol gives it no answer.
	}
	defer func() { _ = backend.Close() }()
	defer context.AfterFunc(ctx, func() { _ = backend.Close() })()
	if _, err = backend.Write(packet(cancelRequestCode, key)); err == nil {
		_, _ = io.Copy(io.Discard, backend)
	}
	return nil
}

// interrupt ends a wait in Settle, of which Postgres knows nothing.
func (s *Session) interrupt() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopSettling != nil {
		s.stopSettling()
	}
}

// cancels catches a request that comes between the steps of a detour, when the backend is idle and would ignore it.
type cancels struct {
	// mu is held while a request is on its way to Postgres, where it must not hit a later statement.
	mu sync.Mutex
	// from is the number of the first request of the detour that is under way, or 0.
	from    int64
	pending bool
}

func (c *cancels) watch(from int64) (stop func()) {
	set := func(from int64) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.from, c.pending = from, false
	}
	set(from)
	return func() { set(0) }
}

// note records a request, unless it is for an earlier statement of a pipeline.
func (c *cancels) note(requests *queue) (delivered func()) {
	c.mu.Lock()
	running := requests.first()
	c.pending = c.from != 0 && (running == nil || running.number >= c.from)
	return c.mu.Unlock
}

func (c *cancels) take() (pending bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	pending, c.pending = c.pending, false
	return pending
}
