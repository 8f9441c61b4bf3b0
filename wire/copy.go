package wire

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// mayCopy reports whether SQL may hold a COPY FROM STDIN. To be wrong about one that does not costs only a wait.
func mayCopy(sql string) bool { return mentions(sql, "copy", "std") }

// mentions reports whether SQL holds those lower-case words in that order, in any case and any place.
func mentions(sql string, words ...string) bool {
	for _, word := range words {
		for len(sql) >= len(word) && (sql[0]|0x20 != word[0] || !strings.EqualFold(sql[:len(word)], word)) {
			sql = sql[1:]
		}
		if len(sql) < len(word) {
			return false
		}
	}
	return true
}

// forwardStatement passes on a Query or an Execute. During a COPY Postgres answers no Sync, so it sees one through.
func (s *Session) forwardStatement(ctx context.Context, m message, r *request, copies bool) error {
	if !copies {
		s.forward(m, r)
		return nil
	}
	t := track(r)
	s.forward(m, r)
	return s.await(ctx, t)
}

// relayCopy carries the client's COPY data until it ends, or until the COPY has failed.
func (s *Session) relayCopy(ctx context.Context, t *ticket) error {
	for {
		if s.client.reader.Buffered() == 0 {
			// A client that hears of a failure need send nothing more.
			readable, stop := s.watchClient(ctx, s.awaitInput)
			select {
			case <-readable:
			case <-t.finished:
			}
			stop()
		}
		if ctx.Err() != nil || t.isFinished() {
			return context.Cause(ctx)
		}
		// Any other message is a fault, unless the COPY has failed by then. It waits until Postgres has shown which.
		if next, err := s.client.reader.Peek(1); err == nil && !slices.Contains([]byte("dcfHS"), next[0]) {
			return s.backend.send(&pgproto3.CopyFail{Message: errInterruptedCopy.Message})
		}
		m, err := s.client.read()
		if err != nil {
			return err
		}
		s.backend.write(m)
		if t.synced = t.synced || m.kind == 'S'; m.kind == 'c' || m.kind == 'f' {
			return nil
		}
	}
}

var (
	errInterruptedCopy = pgerr.New(pgerr.ProtocolViolation, "unexpected message type during COPY from stdin")
	errLostSync        = pgerr.New(pgerr.ProtocolViolation, "terminating connection because protocol synchronization was lost")
)

// resynchronize follows a failed COPY during which the client sent a Sync. Postgres answers one only if it failed
// before it had read that far, and the way to tell is to count the answers that come before the next request's.
func (s *Session) resynchronize(ctx context.Context, failed *request) error {
	if err := s.submit(&pgproto3.Sync{}, own()); err != nil {
		return err
	}
	if err := s.Drain(ctx); err != nil {
		return err
	}
	answered := s.strayReadies.Swap(0)
	s.discarding = answered == 0 && failed.kind == 'E'
	for range answered {
		s.forward(message{kind: 'S'}, &request{})
	}
	return ErrAborted
}
