package wire

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

// relayRequests carries the client's messages to Postgres, up to a Terminate.
func (s *Session) relayRequests(ctx context.Context) error {
	for {
		m, err := s.client.read()
		if err != nil {
			return err
		}
		switch m.kind {
		case 'Q':
			err = s.query(ctx, m)
		case 'P':
			err = s.parse(ctx, m)
		case 'B':
			err = s.bind(ctx, m)
		case 'D':
			s.describe(m)
		case 'E':
			err = s.execute(ctx, m)
		case 'C':
			s.close(m)
		case 'S', 'F':
			s.forward(m, &request{})
		case 'X':
			s.backend.write(m)
			return s.backend.flush()
		default:
			s.backend.write(m)
		}
		if err != nil {
			return err
		}
	}
}

func (s *Session) forward(m message, r *request) {
	r.kind = m.kind
	s.requests.push(r)
	s.backend.write(m)
}

func (s *Session) submit(m pgproto3.FrontendMessage, r *request) error {
	encoded, err := encode(m)
	if err == nil {
		s.forward(encoded, r)
	}
	return err
}

// A ticket lets the goroutine that reads the client wait for a request.
type ticket struct {
	finished chan struct{}
	copying  chan struct{}
	ok       bool
}

// track must run before the request is sent.
func track(r *request) *ticket {
	t := &ticket{finished: make(chan struct{}), copying: make(chan struct{}, 1)}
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

// patience is how long a wait lasts before it also watches for the client to hang up.
const patience = 100 * time.Millisecond

// await returns when the request is over, with ErrAborted if it failed. Meanwhile it relays the data of a COPY.
func (s *Session) await(ctx context.Context, t *ticket) error {
	s.backend.write(message{kind: 'H'})
	timer := time.NewTimer(patience)
	defer timer.Stop()
	stopWatching := func() {}
	defer func() { stopWatching() }()
	if err := s.backend.flush(); err != nil {
		return err
	}
	for {
		select {
		case <-t.finished:
			if !t.ok {
				return ErrAborted
			}
			return nil
		case <-t.copying:
			stopWatching()
			stopWatching = func() {}
			if err := s.relayCopy(t); err != nil {
				return err
			}
		case <-timer.C:
			stopWatching = s.watchClient()
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// watchClient ends the session if the client hangs up before stop is called. It consumes nothing.
func (s *Session) watchClient() (stop func()) {
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		if _, err := s.client.reader.Peek(1); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			s.end(err)
		}
	}()
	return func() {
		_ = s.client.conn.SetReadDeadline(time.Now())
		<-stopped
		_ = s.client.conn.SetReadDeadline(time.Time{})
	}
}

// relayCopy carries the client's COPY data until it ends, or until the COPY has failed.
func (s *Session) relayCopy(t *ticket) error {
	for {
		if _, err := s.client.reader.Peek(1); err != nil {
			return err
		}
		select {
		case <-t.finished:
			return nil
		default:
		}
		m, err := s.client.read()
		if err != nil {
			return err
		}
		switch m.kind {
		case 'd':
			s.backend.write(m)
		case 'S', 'H':
			// Postgres ignores these during a COPY but answers a Sync if it has just failed, so none is passed on.
		default:
			s.backend.write(m)
			s.backend.write(message{kind: 'H'})
			return s.backend.flush()
		}
	}
}

// survivable drops an error that the client has already been sent.
func survivable(err error) error {
	if errors.Is(err, ErrAborted) {
		return nil
	}
	return err
}
