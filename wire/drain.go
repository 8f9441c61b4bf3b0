package wire

import (
	"context"
	"time"
)

// Drain ends each session as soon as it is between transactions, so that no client is left in doubt of a commit.
// It returns when there is none, or when ctx ends. Close the listener first.
func (s *Server) Drain(ctx context.Context) {
	ticker := time.NewTicker(10 * time.Millisecond)
	defer ticker.Stop()
	for s.Clients() > 0 {
		s.sessions.Range(func(_, value any) bool {
			value.(*Session).leaveIfIdle()
			return true
		})
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// Clients returns how many are connected.
func (s *Server) Clients() int64 { return s.clients.Load() }

func (s *Session) leaveIfIdle() {
	s.draining.Store(true)
	if s.intake.TryLock() {
		defer s.intake.Unlock()
		if s.end != nil && s.drained() {
			s.end(errShutdown)
		}
	}
}

func (s *Session) drained() bool {
	return s.draining.Load() && s.requests.settled() && s.lastStatus() == idle
}
