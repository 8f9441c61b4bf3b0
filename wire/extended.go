package wire

import (
	"bytes"
	"context"
	"errors"
	"regexp"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// A prepared is a statement that the client has sent a Parse for.
type prepared struct {
	sql string
	// legible is false if the text could not be turned into UTF-8.
	legible bool
	copies  bool
	// confirmed says that Postgres has accepted it. Session.mu guards it.
	confirmed bool
	types     []uint32
}

var (
	copyStatement       = regexp.MustCompile(`^(?is)(\s|--[^\n]*\n|/\*.*?\*/)*copy\b`)
	deallocateStatement = regexp.MustCompile(`^(?i)\s*deallocate\s+(?:prepare\s+)?"?([^"\s;]+)`)
)

func (s *Session) parse(ctx context.Context, m message) error {
	name, rest := cutString(m.body)
	text, _ := cutString(rest)
	key, statement := string(name), &prepared{copies: copyStatement.Match(text)}
	statement.sql, statement.legible = s.codec().decode(text)

	// It is listed at once, because its Bind may follow in the same pipeline.
	s.mu.Lock()
	previous := s.statements[key]
	s.statements[key] = statement
	s.mu.Unlock()
	r := &request{}
	r.finish = func(ok bool) {
		s.mu.Lock()
		defer s.mu.Unlock()
		statement.confirmed = ok
		if ok || s.statements[key] != statement {
			return
		}
		// A Parse that fails has already dropped the unnamed statement, but one that is skipped has not.
		if previous != nil && previous.confirmed && (key != "" || !r.failed) {
			s.statements[key] = previous
		} else {
			delete(s.statements, key)
		}
	}
	if previous == nil || key == "" {
		s.forward(m, r)
		return nil
	}
	// The name may still be taken, and later messages must know which statement it then stands for.
	t := track(r)
	s.forward(m, r)
	return survivable(s.await(ctx, t))
}

// forgetStatements follows a command that has dropped every named statement.
func (s *Session) forgetStatements() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, statement := range s.statements {
		if name != "" && statement.confirmed {
			delete(s.statements, name)
		}
	}
}

// forgetting returns a request that, if it succeeds, forgets the statement that has that name now.
func (s *Session) forgetting(name string) *request {
	s.mu.Lock()
	defer s.mu.Unlock()
	statement := s.statements[name]
	return &request{finish: func(ok bool) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if ok && s.statements[name] == statement {
			delete(s.statements, name)
		}
	}}
}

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
	if len(s.portals) > 0 && s.Idle() {
		clear(s.portals)
	}
	delete(s.portals, string(portalName))
	s.mu.Lock()
	statement := s.statements[string(name)]
	s.mu.Unlock()
	if statement != nil && statement.copies {
		s.portals[string(portalName)] = &portal{copies: true}
	}
	if statement == nil || !statement.legible || s.requests.isSkipping() || !s.interceptor.Wants(statement.sql) {
		s.forward(m, &request{})
		return nil
	}
	bind := &pgproto3.Bind{}
	if err := bind.Decode(bytes.Clone(m.body)); err != nil { // A wait may read from the client, and so reuse the body.
		return pgerr.New(pgerr.ProtocolViolation, "invalid Bind message")
	}
	return survivable(s.bindDetour(ctx, &Statement{SQL: statement.sql, session: s, prepared: statement, bind: bind}))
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
	p.copies = st.prepared.copies
	s.portals[st.bind.DestinationPortal] = p
	if detour.SQL == "" {
		return s.submit(st.bind, &request{})
	}
	bind := *st.bind
	bind.PreparedStatement = ownName
	// The portal keeps its plan when the statement is closed.
	return errors.Join(s.prepareOwn(detour.SQL, st.prepared.types, own()), s.submit(&bind, &request{foreign: true}), s.closeOwn())
}

func (s *Session) describe(m message) {
	r := &request{}
	if len(m.body) > 0 && m.body[0] == 'P' {
		name, _ := cutString(m.body[1:])
		r.portal = s.portals[string(name)]
	}
	s.forward(m, r)
}

func (s *Session) execute(ctx context.Context, m message) error {
	name, _ := cutString(m.body)
	p := s.portals[string(name)]
	r := &request{portal: p, foreign: p != nil && p.original != nil}
	if p == nil {
		s.forward(m, r)
		return nil
	}
	if !p.copies {
		s.forward(m, r)
		return s.callAll(p.after)
	}
	t := track(r)
	s.forward(m, r)
	return survivable(s.await(ctx, t))
}
