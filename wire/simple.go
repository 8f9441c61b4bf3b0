package wire

import (
	"bytes"
	"context"
	"errors"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgproto3"
)

// query handles the simple protocol.
func (s *Session) query(ctx context.Context, m message) error {
	text, _ := cutString(m.body)
	sql, legible := s.codec().decode(text)
	var pieces []Piece
	if wellFormed := len(m.body) == len(text)+1; wellFormed && !s.requests.isSkipping() && s.interceptor.Wants(sql) {
		if s.Replicates() {
			return s.replicationQuery(ctx, message{m.kind, bytes.Clone(m.body)}, &Statement{SQL: sql, Garbled: !legible, session: s})
		}
		if pieces = []Piece{{End: len(sql)}}; legible {
			pieces = s.interceptor.Split(sql)
		}
	}
	if len(pieces) == 0 {
		s.forgetCursors(sql)
		return survivable(s.forwardStatement(ctx, m, s.following(sql), mayCopy(sql)))
	}
	whole := &Statement{SQL: sql, Garbled: !legible, Retried: s.retrying, session: s, text: string(text), retriable: s.mayRetry(sql)}
	defer s.cancels.watch(s.requests.nextNumber())()
	// An error in a pipeline before this query must go on skipping, up to the client's own Sync.
	if !s.requests.settled() {
		if err := s.Drain(ctx); err != nil {
			return survivable(err)
		}
	}
	var err error
	if len(pieces) == 1 {
		err = s.runStatement(ctx, whole, pieces[0].Control, s.following(sql))
		if s.attempt != nil {
			s.attempt.record(message{'Q', append([]byte(whole.text), 0)})
		}
	} else {
		err = s.runPieces(ctx, sql, pieces)
	}
	if err = survivable(err); err != nil {
		return err
	}
	// This ends any skipping, and brings the one ReadyForQuery that the client is owed.
	return s.submit(&pgproto3.Sync{}, &request{})
}

// runStatement runs one statement of a query string. If it is alone there, it may still be running on return.
func (s *Session) runStatement(ctx context.Context, st *Statement, control Control, r *request) error {
	detour, err := s.interceptor.Intercept(ctx, st)
	if err != nil {
		return err
	}
	if r.portal, err = st.start(ctx, detour); err != nil {
		return err
	}
	if st.description != nil {
		if err := s.closeOwn(); err != nil {
			return err
		}
	}
	text := st.text
	if detour.SQL != "" {
		text, r.foreign = s.codec().encode(detour.SQL), true
	}
	r.offset, r.partial = st.offset, true
	leftOpen := !st.Piece && control == NoControl && s.requests.isPipelining() && s.serverMajor() >= firstWithPipelineBlocks
	r.holdTag = r.holdTag || leftOpen
	if !st.Piece && len(detour.After) == 0 && !mayCopy(st.SQL) {
		err = s.submit(&pgproto3.Query{String: text}, r)
	} else if err = s.runSimple(ctx, text, r); err == nil {
		err = s.callAll(detour.After)
	}
	if err != nil || !leftOpen {
		return err
	}
	return errors.Join(s.prepareOwn("", nil, own()), s.closeOwn())
}

// From this version on, what follows an Execute runs in an implicit block, which a Query does not commit. Nor does a Sync
// right after the Query, though it reports the session idle: some other message must first take the transaction up.
const firstWithPipelineBlocks = 18

// runSimple takes SQL in the client's encoding.
func (s *Session) runSimple(ctx context.Context, text string, r *request) error {
	r.partial = true
	t := track(r)
	if err := s.submit(&pgproto3.Query{String: text}, r); err != nil {
		return err
	}
	return s.await(ctx, t)
}

// runPieces runs statements one at a time. Postgres would wrap them in an implicit transaction block, so this opens
// a real one, and leaves it wherever Postgres would leave its own.
func (s *Session) runPieces(ctx context.Context, sql string, pieces []Piece) (err error) {
	implicit := false
	endImplicit := func(command string, r *request) error {
		implicit = false
		r.hidden = true
		return s.runSimple(ctx, command, r)
	}
	defer func() {
		if implicit && survivable(err) == nil {
			if err = s.submit(&pgproto3.Sync{}, own()); err == nil {
				err = endImplicit("ROLLBACK", own())
			}
		}
	}()
	var start, offset int
	for i, piece := range pieces {
		start, offset = piece.Start, offset+utf8.RuneCountInString(sql[start:piece.Start])
		st := &Statement{SQL: sql[start:piece.End], Piece: true, session: s, offset: offset}
		st.text = s.codec().encode(st.SQL)
		r := s.following(st.SQL)
		switch {
		case piece.Control == NoControl && s.lastStatus() == idle:
			implicit = true
			err = s.runSimple(ctx, "BEGIN", own())
		case piece.Control == Begins && implicit:
			r.muted = true // Postgres would warn that a block is open.
		case piece.Control == Ends && implicit:
			implicit = false
			err = s.warnOfNoBlock(ctx)
		case piece.Control == NeedsBlock && implicit:
			err = endImplicit("ROLLBACK", own()) // Outside a block, the statement fails as it should.
		}
		if err != nil {
			return err
		}
		// Postgres commits before it sends the last tag, which a failed commit therefore replaces.
		r.holdTag = implicit && piece.Control != Begins && i == len(pieces)-1
		if err := s.runStatement(ctx, st, piece.Control, r); err != nil {
			return err
		}
		implicit = implicit && piece.Control != Begins
	}
	if implicit {
		return endImplicit("COMMIT", &request{})
	}
	return nil
}

func (s *Session) warnOfNoBlock(ctx context.Context) error {
	const warn = "DO $$BEGIN RAISE WARNING USING ERRCODE = '25P01', MESSAGE = 'there is no transaction in progress'; END$$"
	return s.runSimple(ctx, warn, &request{hidden: true})
}
