package wire

import (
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

// survivable drops an error that the client has already been sent.
func survivable(err error) error {
	if errors.Is(err, ErrAborted) {
		return nil
	}
	return err
}
