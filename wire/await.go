package wire

import (
	"bytes"
	"context"
	"errors"
	"os"
	"time"
)

// A ticket lets the goroutine that reads the client wait for a request.
type ticket struct {
	request  *request
	finished chan struct{}
	copying  chan struct{}
	ok       bool
	// synced says that the client has sent a Sync during a COPY.
	synced bool
}

// track must run before the request is sent.
func track(r *request) *ticket {
	t := &ticket{request: r, finished: make(chan struct{}), copying: make(chan struct{}, 1)}
	observe, finish := r.observe, r.finish
	r.observe = func(m message) {
		if observe != nil {
			observe(m)
		}
		if m.kind == 'G' {
			t.copying <- struct{}{}
		}
	}
	r.finish = func(ok bool) {
		if finish != nil {
			finish(ok)
		}
		t.ok = ok
		close(t.finished)
	}
	return t
}

func (t *ticket) isFinished() bool {
	select {
	case <-t.finished:
		return true
	default:
		return false
	}
}

// patience is how long a wait lasts before it also watches for the client to hang up.
const patience = 100 * time.Millisecond

// await returns when the request is over, with ErrAborted if it failed. Meanwhile it relays the data of a COPY.
func (s *Session) await(ctx context.Context, t *ticket) error {
	for {
		s.backend.write(message{kind: 'H'})
		if err := s.backend.flush(); err != nil {
			return err
		}
		copying, err := s.awaitTurn(ctx, t)
		switch {
		case err != nil:
			return err
		case copying:
			if err := s.relayCopy(ctx, t); err != nil {
				return err
			}
		case t.ok:
			return nil
		case t.synced:
			return s.resynchronize(ctx, t.request)
		default:
			return ErrAborted
		}
	}
}

// awaitTurn returns when the request is over, or when Postgres asks for the data of a COPY.
func (s *Session) awaitTurn(ctx context.Context, t *ticket) (copying bool, err error) {
	timer := time.NewTimer(patience)
	defer timer.Stop()
	for {
		select {
		case <-t.finished:
			return false, nil
		case <-t.copying:
			return true, nil
		case <-ctx.Done():
			return false, context.Cause(ctx)
		case <-timer.C:
			_, stop := s.watchClient(ctx, s.awaitHangUp)
			defer stop()
		}
	}
}

// awaitInput returns when the client has sent more.
func (s *Session) awaitInput() error {
	_, err := s.client.reader.Peek(1)
	return err
}

// awaitHangUp looks past the messages of a pipeline, as far as the buffer reaches. A client that has ended them with
// Terminate has left in good order, and Postgres would finish its statements.
func (s *Session) awaitHangUp() error {
	terminate := []byte{'X', 0, 0, 0, 4}
	for reader := s.client.reader; reader.Buffered() < reader.Size(); {
		if pending, err := reader.Peek(reader.Buffered() + 1); err != nil && !bytes.HasSuffix(pending, terminate) {
			return err
		} else if err != nil {
			break
		}
	}
	return nil
}

// watchClient tells when a wait on the client's connection is over, and ends the session if the client has hung up.
// The wait must consume nothing. Neither connection may be used until stop has returned.
func (s *Session) watchClient(ctx context.Context, wait func() error) (over <-chan struct{}, stop func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := wait(); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			s.end(err)
		}
	}()
	return done, func() {
		_ = s.client.conn.SetReadDeadline(time.Now())
		<-done
		_ = s.client.conn.SetReadDeadline(time.Time{})
		if ctx.Err() != nil { // That has undone the session's own deadline.
			dismiss(s.client.conn)
		}
	}
}
