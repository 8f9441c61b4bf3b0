package wire

import (
	"bytes"
	"context"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

func (s *Session) close(m message) {
	r := &request{}
	if len(m.body) > 0 {
		name, _ := cutString(m.body[1:])
		if m.body[0] == 'S' {
			r = s.forgetting(string(name))
		} else {
			delete(s.portals, string(name))
		}
	}
	s.forward(m, r)
}

func (s *Session) bind(ctx context.Context, m message) error {
	portalName, rest := cutString(m.body)
	name, _ := cutString(rest)
	key := string(portalName)
	if len(s.portals) > 0 && s.Idle() {
		clear(s.portals)
	}
	delete(s.portals, key)
	statement := s.listed(string(name))
	if statement == nil && len(name) > 0 {
		m.body, name = bytes.Clone(m.body), bytes.Clone(name) // A wait may read from the client, and so reuse the body.
		var err error
		if statement, err = s.lookUp(ctx, name); err != nil {
			return survivable(err)
		}
	}
	if statement == nil || s.requests.isSkipping() {
		s.forward(m, &request{})
		return nil
	}
	if !s.interceptor.Wants(statement.sql) {
		s.forgetCursors(statement.sql)
		s.portals[key] = &portal{statement: statement}
		s.forward(m, &request{})
		return nil
	}
	bind, body := &pgproto3.Bind{}, bytes.Clone(m.body)
	if err := bind.Decode(body); err != nil {
		malformed := &Statement{session: s, prepared: statement, bind: &pgproto3.Bind{PreparedStatement: string(name)}}
		_, err = malformed.start(ctx, Detour{Refusal: pgerr.New(pgerr.ProtocolViolation, "invalid message format")})
		return survivable(err)
	}
	defer s.cancels.watch(s.requests.nextNumber())()
	err := s.bindDetour(ctx, &Statement{
		SQL: statement.sql, Garbled: !statement.legible, PreparedAs: statement.sqlName, Retried: s.retrying,
		session: s, prepared: statement, bind: bind, retriable: s.mayRetry(statement.sql),
	})
	if s.attempt != nil {
		s.attempt.record(message{'B', body})
	}
	return survivable(err)
}

func (s *Session) bindDetour(ctx context.Context, st *Statement) error {
	detour, err := s.interceptor.Intercept(ctx, st)
	if err != nil {
		return err
	}
	if detour.SQL != "" {
		if _, fits, err := st.Parameters(ctx); err != nil {
			return err
		} else if !fits {
			detour = Detour{}
		}
	}
	p, err := st.start(ctx, detour)
	if err != nil {
		return err
	}
	p.statement = st.prepared
	s.portals[st.bind.DestinationPortal] = p
	if detour.SQL == "" {
		return s.submit(st.bind, &request{})
	}
	// Only a statement that the client has prepared may outlive DDL, and keep the values that its literals first had.
	keep := detour.Keep && st.Named() && s.listed(st.bind.PreparedStatement) == st.prepared
	return s.withStatement(st.prepared, s.codec().encode(detour.SQL), st.prepared.types, keep, func(name string) error {
		bind := *st.bind
		bind.PreparedStatement = name
		return s.submit(&bind, &request{foreign: true}) // The portal keeps its plan when the statement is closed.
	})
}

func (s *Session) describe(m message) {
	r := &request{}
	if len(m.body) > 0 {
		name, _ := cutString(m.body[1:])
		var statement *prepared
		if m.body[0] == 'S' {
			statement = s.listed(string(name))
		} else if r.portal = s.portals[string(name)]; r.portal != nil {
			statement = r.portal.statement
		} else {
			r.cursor = s.cursors[string(name)]
		}
		if statement != nil {
			r.cursor = s.fetched(statement.sql)
		}
	}
	s.forward(m, r)
}

func (s *Session) execute(ctx context.Context, m message) error {
	name, _ := cutString(m.body)
	p := s.portals[string(name)]
	if p == nil {
		s.forward(m, &request{})
		return nil
	}
	r := s.following(p.statement.sql)
	r.portal, r.foreign = p, p.original != nil
	if err := s.forwardStatement(ctx, m, r, p.statement.copies); err != nil {
		return survivable(err)
	}
	return s.callAll(p.after)
}
