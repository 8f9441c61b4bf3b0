package wire

import (
	"context"
	"regexp"

	"github.com/jackc/pgx/v5/pgproto3"
)

// isFalse tells the valid Booleans that are false from those that are true.
var isFalse = regexp.MustCompile(`(?i)^([fn0]|of)`)

// Replicates reports whether the client has asked for the replication protocol. Postgres then takes only simple queries,
// so of a Detour only the SQL of the calls in Before is used.
func (s *Session) Replicates() bool {
	mode, given := s.startup["replication"]
	return given && !isFalse.MatchString(mode)
}

// replicationQuery passes a query string on, unless a call before it fails.
func (s *Session) replicationQuery(ctx context.Context, m message, st *Statement) error {
	detour, err := s.interceptor.Intercept(ctx, st)
	if err != nil {
		return err
	}
	for _, call := range detour.Before {
		r := own()
		r.readyIfFailed = true
		t := track(r)
		if err := s.submit(&pgproto3.Query{String: s.codec().encode(call.SQL)}, r); err != nil {
			return err
		}
		if err := s.backend.flush(); err != nil { // A Flush message belongs to the extended protocol.
			return err
		}
		if _, err := s.awaitTurn(ctx, t); err != nil || !t.ok {
			return err
		}
	}
	s.forward(m, &request{})
	return nil
}
