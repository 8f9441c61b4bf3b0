package wire

import (
	"context"
	"regexp"
	"strings"
)

// A prepared is a statement that the client can bind.
type prepared struct {
	sql string
	// legible is false if the text could not be turned into UTF-8.
	legible           bool
	copies            bool
	mayTakeParameters bool
	// sqlName is set if SQL's PREPARE made it, and not a Parse.
	sqlName string
	// confirmed says that Postgres has accepted it. Session.mu guards it.
	confirmed bool
	types     []uint32
}

func (s *Session) parse(ctx context.Context, m message) error {
	name, rest := cutString(m.body)
	text, types := cutString(rest)
	key, statement := string(name), &prepared{}
	statement.sql, statement.legible = s.codec().decode(text)
	statement.copies = mayCopy(statement.sql)
	statement.mayTakeParameters = len(types) > 2 || strings.Contains(statement.sql, "$")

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

// listed returns the statement that a Parse has given that name, or nil.
func (s *Session) listed(name string) *prepared {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.statements[name]
}

// lookUp returns the statement that Postgres has under a name that is not listed, or nil. It asks each time, since a
// function can replace one unseen.
func (s *Session) lookUp(ctx context.Context, name []byte) (*prepared, error) {
	row, err := s.Query(ctx, Call{
		SQL:        "SELECT statement, from_sql FROM pg_catalog.pg_prepared_statements WHERE name OPERATOR(pg_catalog.=) $1",
		Parameters: []Parameter{{Value: name}},
	})
	if len(row) == 0 {
		return nil, err
	}
	statement := &prepared{mayTakeParameters: true}
	statement.sql, statement.legible = s.codec().decode(row[0])
	statement.copies = mayCopy(statement.sql)
	if fromSQL := row[1][0] != 0; fromSQL {
		statement.sqlName, _ = s.codec().decode(name)
	}
	return statement, nil
}

const sqlName = `(?:"([^"]+)"|(\w+))`

// matchedName takes a match of a pattern that holds sqlName.
func matchedName(match []string) string { return match[1] + strings.ToLower(match[2]) }

var (
	deallocateStatement = regexp.MustCompile(`^(?i)\s*deallocate\s+(?:prepare\s+)?` + sqlName)
	prepareStatement    = regexp.MustCompile(`(?i)\bprepare\s+` + sqlName + `\s*(?:\(|as\b)`)
)

// following returns the request for some SQL, and keeps the list of statements in step with its PREPARE or DEALLOCATE.
func (s *Session) following(sql string) *request {
	if mentions(sql, "prepare") {
		// The name may come to stand for another statement, so the next Bind has to look it up.
		s.mu.Lock()
		for _, match := range prepareStatement.FindAllStringSubmatch(sql, -1) {
			delete(s.statements, matchedName(match))
		}
		s.mu.Unlock()
	}
	if mentions(sql, "deallocate") {
		if match := deallocateStatement.FindStringSubmatch(sql); match != nil {
			return s.forgetting(matchedName(match))
		}
	}
	return &request{cursor: s.fetched(sql)}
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
	statement := s.listed(name)
	return &request{finish: func(ok bool) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if ok && s.statements[name] == statement {
			delete(s.statements, name)
		}
	}}
}
