package wire

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgproto3"
)

// A statement travels with its precondition, so checking that costs no round trip. If it fails, Postgres skips every
// message up to the next Sync. The session then undoes the error, unseen by the client, and handles those messages again.

// preconditionFailed is the SQLSTATE by which a precondition says that it does not hold.
const preconditionFailed = "HP001"

// In a transaction block this confines the error.
const savepointName = `"` + ownName + `"`

// An attempt is a statement whose precondition Postgres may not have answered yet.
type attempt struct {
	verdict *ticket
	inBlock bool
	// messages are the client's, from the statement's Query or Bind on. Synced says that Postgres has been sent a Sync since.
	messages []message
	synced   bool
	// stale belongs to the goroutine that reads Postgres, until the verdict is in.
	stale bool
}

// Retriable reports whether the statement's Detour may have a Precondition. It may not if it has failed one already, or
// if an error would undo earlier work, as in a pipeline.
func (st *Statement) Retriable() bool { return st.retriable }

// mayRetry must run before any call is sent for the statement.
func (s *Session) mayRetry(sql string) bool {
	status := s.lastStatus()
	return !s.retrying && !s.Busy() && (status == idle || status == inBlock) && !mayCopy(sql)
}

// sendPrecondition also has Postgres show that it still has the kept statements, which a function can deallocate.
func (s *Session) sendPrecondition(precondition Call) error {
	a := &attempt{inBlock: s.InBlock()}
	s.attempt = a
	var err error
	if a.inBlock {
		err = s.callAll([]Call{{SQL: "SAVEPOINT " + savepointName}})
	}
	last := &request{}
	a.verdict = track(last)
	s.checking = a
	err = errors.Join(err, s.requireKept(), s.call(precondition, executeOwn, last))
	s.checking = nil
	if a.inBlock {
		err = errors.Join(err, s.callAll([]Call{{SQL: "RELEASE " + savepointName, Keep: true}}))
	}
	return err
}

// absorbs reports whether an error only says that the statement must be planned again.
func (a *attempt) absorbs(failure *pgproto3.ErrorResponse) bool {
	return a != nil && (failure.Code == preconditionFailed || failure.Code == invalidStatementName)
}

// record keeps a message of the client's, in case it must be handled again. Its body must outlast the next read.
func (a *attempt) record(m message) {
	a.messages = append(a.messages, m)
	a.synced = m.kind == 'S' || m.kind == 'Q'
}

// mayJoinAttempt reports whether the client has already sent a message that only carries on with the statement.
func (s *Session) mayJoinAttempt() bool {
	if s.attempt.synced || s.client.reader.Buffered() == 0 {
		return false
	}
	const mostMessages = 8
	next, _ := s.client.reader.Peek(1) // It is in the buffer.
	return len(s.attempt.messages) < mostMessages && (next[0] == 'D' || next[0] == 'E' || next[0] == 'S')
}

// finishAttempt waits for the verdict, and runs the statement again if its precondition has failed.
func (s *Session) finishAttempt(ctx context.Context) error {
	a := s.attempt
	s.attempt = nil
	if !a.synced { // After a Sync, a Flush would stop Postgres's timers for idle sessions.
		s.backend.write(message{kind: 'H'})
	}
	if err := s.backend.flush(); err != nil {
		return err
	}
	if _, err := s.awaitTurn(ctx, a.verdict); err != nil || !a.stale {
		return err
	}
	if err := s.undoError(ctx, a); err != nil {
		return err
	}
	s.ForgetKept()
	s.retrying = true
	defer func() { s.retrying = false }()
	for _, m := range a.messages {
		if err := s.dispatch(ctx, m); err != nil {
			return err
		}
	}
	return nil
}

// undoError leaves the backend as it was before the attempt.
func (s *Session) undoError(ctx context.Context, a *attempt) error {
	var err error
	if !a.synced {
		err = s.submit(&pgproto3.Sync{}, own())
	}
	if a.inBlock {
		err = errors.Join(err, s.callAll([]Call{{SQL: "ROLLBACK TO " + savepointName}, {SQL: "RELEASE " + savepointName}}))
	}
	last := own()
	ready := track(last)
	if err := errors.Join(err, s.submit(&pgproto3.Sync{}, last)); err != nil {
		return err
	}
	return s.await(ctx, ready)
}
