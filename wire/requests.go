package wire

import (
	"bytes"
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgproto3"
)

// relayRequests carries the client's messages to Postgres, up to a Terminate.
func (s *Session) relayRequests(ctx context.Context) error {
	for {
		m, err := s.client.read()
		if err != nil {
			return err
		}
		if s.discarding = s.discarding && m.kind != 'S' && m.kind != 'X'; s.discarding {
			continue
		}
		if m.kind == 'X' {
			s.backend.write(m)
			return s.backend.flush()
		}
		if err := s.relayRequest(ctx, m); err != nil {
			return err
		}
	}
}

func (s *Session) relayRequest(ctx context.Context, m message) error {
	s.intake.Lock()
	defer s.intake.Unlock()
	if s.drained() {
		return errShutdown
	}
	err := s.dispatch(ctx, m)
	for err == nil && s.attempt != nil && s.mayJoinAttempt() {
		if m, err = s.client.read(); err == nil {
			m.body = bytes.Clone(m.body)
			s.attempt.record(m)
			err = s.dispatch(ctx, m)
		}
	}
	if err == nil && s.attempt != nil {
		err = s.finishAttempt(ctx)
	}
	return err
}

func (s *Session) dispatch(ctx context.Context, m message) error {
	switch m.kind {
	case 'Q':
		return s.query(ctx, m)
	case 'P':
		return s.parse(ctx, m)
	case 'B':
		return s.bind(ctx, m)
	case 'D':
		s.describe(m)
	case 'E':
		return s.execute(ctx, m)
	case 'C':
		s.close(m)
	case 'S', 'F':
		s.forward(m, &request{})
	default:
		s.backend.write(m)
	}
	return nil
}

func (s *Session) forward(m message, r *request) {
	r.kind, r.attempt = m.kind, s.checking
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

// survivable drops an error that the client has already been sent.
func survivable(err error) error {
	if errors.Is(err, ErrAborted) {
		return nil
	}
	return err
}
