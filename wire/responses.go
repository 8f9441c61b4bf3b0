package wire

import (
	"bytes"
	"cmp"
	"context"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// relayResponses carries Postgres's messages to the client until either connection fails.
func (s *Session) relayResponses(ctx context.Context) error {
	unasked := &request{}
	var current *request
	for {
		m, err := s.backend.read()
		if err != nil {
			return err
		}
		if current == nil {
			current = s.requests.first()
		}
		if current == nil {
			err = s.respond(ctx, unasked, m)
		} else if err = s.respond(ctx, current, m); current.endsWith(m.kind) {
			s.requests.pop()
			current = nil
		}
		if err != nil {
			return err
		}
	}
}

func (s *Session) respond(ctx context.Context, r *request, m message) error {
	if r.observe != nil {
		r.observe(m)
	}
	switch m.kind {
	case 'S':
		s.deferParameter(m.body)
	case 'A':
		s.client.write(m)
	case 'N':
		return s.relayNotice(r, m)
	case 'E':
		return s.relayError(r, m)
	case 'C':
		return s.relayTag(ctx, r, m)
	case 'Z':
		return s.relayReady(ctx, r, m)
	default:
		s.holding = false
		if m.kind == 'T' && r.cursor != nil {
			return s.relayCursorColumns(r.cursor, m)
		}
		if r.portal != nil {
			return s.relayResult(r.portal, m)
		}
		if !r.hidden {
			s.client.write(m)
		}
	}
	return nil
}

func (s *Session) relayNotice(r *request, m message) error {
	var notice pgproto3.NoticeResponse
	if err := notice.Decode(m.body); err != nil {
		return err
	}
	if !s.interceptor.Consume(&notice) && !r.muted {
		s.client.write(m)
	}
	return nil
}

func (s *Session) relayError(r *request, m message) error {
	var failure pgproto3.ErrorResponse
	if err := failure.Decode(m.body); err != nil {
		return err
	}
	r.failed, s.holding, s.heldTag = true, false, nil
	if r.attempt.absorbs(&failure) {
		r.attempt.stale, s.hidesReady = true, true
		return nil
	}
	switch {
	case failure.Code == pgerr.QueryCanceled && strings.Contains(failure.Message, errInterruptedCopy.Message):
		return cmp.Or[error](s.client.send(errorResponse("ERROR", errInterruptedCopy)), errLostSync)
	case r.refusal != nil && r.standsIn(&failure):
		failure = *errorResponse("ERROR", s.codec().encodeError(r.refusal))
	case r.foreign:
		failure.Position = 0
	case failure.Position > 0:
		failure.Position += int32(r.offset)
	}
	s.interceptor.Failed(&failure)
	return s.client.send(&failure)
}

// relayTag passes on CommandComplete, which acknowledges a commit if it says COMMIT or ends a simple query.
func (s *Session) relayTag(ctx context.Context, r *request, m message) error {
	tag, _ := cutString(m.body)
	switch string(tag) {
	case "BEGIN", "START TRANSACTION":
		s.setStatus(inBlock)
	case "COMMIT":
		crashpoint.CommitDurable.Pass()
		if err := s.settle(ctx); err != nil {
			return err
		}
	case "DISCARD ALL", "DEALLOCATE ALL":
		s.forgetStatements()
	}
	switch {
	case r.holdTag:
		s.heldTag = bytes.Clone(m.body)
	case !r.hidden:
		s.holding = r.kind == 'Q' && s.interceptor.Owes()
		s.client.write(m)
	}
	return nil
}

func (s *Session) relayReady(ctx context.Context, r *request, m message) error {
	if r.number == 0 || !r.endsWithReady() {
		s.strayReadies.Add(1)
		return nil
	}
	if len(m.body) == 1 {
		s.setStatus(m.body[0])
	}
	if s.lastStatus() == idle {
		if err := s.settle(ctx); err != nil {
			return err
		}
	}
	s.holding = false
	if s.hidesReady {
		s.hidesReady = false
	} else if (!r.hidden && !r.partial) || (r.readyIfFailed && r.failed) {
		if s.heldTag != nil {
			s.client.write(message{'C', s.heldTag})
			s.heldTag = nil
		}
		s.reportParameters()
		s.client.write(m)
	}
	return nil
}

func (s *Session) settle(ctx context.Context) error {
	waitCtx := ctx
	if s.interceptor.Owes() {
		var stop context.CancelFunc
		waitCtx, stop = context.WithCancel(ctx)
		defer stop()
		s.mu.Lock()
		s.stopSettling = stop
		s.mu.Unlock()
	}
	warning := s.interceptor.Settle(waitCtx)
	if ctx.Err() != nil {
		// The session is ending with the wait unfinished, so nothing may acknowledge the commit.
		return context.Cause(ctx)
	}
	if warning != nil {
		return s.client.send(warning)
	}
	return nil
}
