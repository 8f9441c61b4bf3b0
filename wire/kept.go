package wire

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgproto3"
)

// maxKept bounds the backend's memory for our statements' plans. Their names are used again, so none needs closing.
const maxKept = 128

const invalidStatementName = "26000"

type keptKey struct {
	// owner is the client's statement that this one runs in place of, if any.
	owner       *prepared
	text, types string
}

// A keptStatement is one of ours that Postgres keeps prepared, and so need not plan each time.
type keptStatement struct {
	name string
	// confirmed says that Postgres has accepted it. Until then its Parse may yet fail or be skipped.
	confirmed atomic.Bool
}

// sentinelName is an empty statement that is older than every kept one, and so is gone if DEALLOCATE ALL has taken any.
const sentinelName = "hybridproxy call 0"

// ForgetKept has every kept statement prepared anew before its next use. Only Intercept may call it.
func (s *Session) ForgetKept() {
	clear(s.kept)
	s.sentinel = nil
}

// requireKept sends a message that fails if Postgres has lost the kept statements.
func (s *Session) requireKept() error {
	if s.sentinel != nil && s.sentinel.confirmed.Load() && len(s.kept) < maxKept {
		return s.submit(&pgproto3.Describe{ObjectType: 'S', Name: sentinelName}, own())
	}
	s.ForgetKept()
	s.sentinel = &keptStatement{name: sentinelName}
	return s.prepareKept(s.sentinel, "", nil)
}

func (s *Session) prepareKept(statement *keptStatement, text string, types []uint32) error {
	parsing := own()
	parsing.finish = statement.confirmed.Store
	return errors.Join(s.submit(&pgproto3.Close{ObjectType: 'S', Name: statement.name}, own()),
		s.submit(&pgproto3.Parse{Name: statement.name, Query: text, ParameterOIDs: types}, parsing))
}

// withStatement has Postgres prepare some text, which is in the client's encoding, and lends the statement's name.
func (s *Session) withStatement(owner *prepared, text string, types []uint32, keep bool, use func(name string) error) error {
	var (
		key     keptKey
		earlier *keptStatement
	)
	if keep {
		key = keptKey{owner, text, fmt.Sprint(types)}
		earlier = s.kept[key]
	}
	switch {
	case !keep || (earlier == nil && len(s.kept) == maxKept):
		return errors.Join(s.prepareOwn(text, types, own()), use(ownName), s.closeOwn())
	case earlier != nil && earlier.confirmed.Load():
		return use(earlier.name)
	}
	statement := &keptStatement{name: fmt.Sprint("hybridproxy call ", len(s.kept)+1)}
	if earlier != nil {
		statement.name = earlier.name
	}
	s.kept[key] = statement
	return errors.Join(s.prepareKept(statement, text, types), use(statement.name))
}
