package wire

import (
	"bytes"
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgproto3"
)

// Query runs a call in the client's transaction, and returns the values of its first row in binary format.
// If it fails, the client gets the error and the caller ErrAborted. Only Intercept may call it.
func (s *Session) Query(ctx context.Context, call Call) ([][]byte, error) {
	var row pgproto3.DataRow
	last := &request{observe: func(m message) {
		if m.kind == 'D' && row.Values == nil {
			_ = row.Decode(bytes.Clone(m.body)) // It comes from Postgres.
		}
	}}
	t := track(last)
	if err := s.call(call, executeOwn, last); err != nil {
		return nil, err
	}
	if err := s.await(ctx, t); err != nil {
		return nil, err
	}
	return row.Values, nil
}

// Plan has Postgres plan a call and check its privileges, without running it, and returns its columns.
// It fails as Query does.
func (s *Session) Plan(ctx context.Context, call Call) ([]pgproto3.FieldDescription, error) {
	var description Description
	last := &request{observe: description.read}
	t := track(last)
	if err := s.call(call, &pgproto3.Describe{ObjectType: 'P', Name: ownName}, last); err != nil {
		return nil, err
	}
	if err := s.await(ctx, t); err != nil {
		return nil, err
	}
	return description.Fields, nil
}

// Drain waits until Postgres has answered every earlier request. Only Intercept may call it.
func (s *Session) Drain(ctx context.Context) error {
	last := own()
	t := track(last)
	if err := s.submit(&pgproto3.Close{ObjectType: 'P', Name: ownName}, last); err != nil {
		return err
	}
	return s.await(ctx, t)
}

func own() *request { return &request{hidden: true, muted: true, foreign: true} }

func (s *Session) callAll(calls []Call) error {
	for _, call := range calls {
		if err := s.call(call, executeOwn, &request{}); err != nil {
			return err
		}
	}
	return nil
}

var executeOwn = &pgproto3.Execute{Portal: ownName}

// call binds a call to our portal, and sends one message about it, whose request is last.
func (s *Session) call(call Call, use pgproto3.FrontendMessage, last *request) error {
	bind := &pgproto3.Bind{DestinationPortal: ownName, ResultFormatCodes: []int16{pgproto3.BinaryFormat}}
	var types []uint32
	for _, parameter := range call.Parameters {
		types = append(types, parameter.Type)
		bind.Parameters = append(bind.Parameters, parameter.Value)
		bind.ParameterFormatCodes = append(bind.ParameterFormatCodes, parameter.Format)
	}
	codec := s.codec()
	for _, arg := range call.Args {
		bind.Parameters = append(bind.Parameters, []byte(codec.encode(arg)))
		bind.ParameterFormatCodes = append(bind.ParameterFormatCodes, pgproto3.TextFormat)
	}
	last.hidden, last.muted, last.foreign = true, true, true
	closing := own()
	if call.Done != nil {
		closing.finish = func(ok bool) {
			if ok {
				call.Done()
			}
		}
	}
	// A failed call skips its own Close, so the portal is closed before as well as after.
	closePortal := &pgproto3.Close{ObjectType: 'P', Name: ownName}
	return s.withStatement(nil, codec.encode(call.SQL), types, call.Keep, func(name string) error {
		bind.PreparedStatement = name
		return errors.Join(s.submit(closePortal, own()), s.submit(bind, own()), s.submit(use, last), s.submit(closePortal, closing))
	})
}

// prepareOwn takes SQL in the client's encoding.
func (s *Session) prepareOwn(text string, types []uint32, r *request) error {
	r.hidden, r.muted = true, true
	return errors.Join(s.closeOwn(), s.submit(&pgproto3.Parse{Name: ownName, Query: text, ParameterOIDs: types}, r))
}

func (s *Session) closeOwn() error {
	return s.submit(&pgproto3.Close{ObjectType: 'S', Name: ownName}, own())
}

// commitCalls ends the implicit transaction of the calls sent so far, unless one of them fails.
func (s *Session) commitCalls(ctx context.Context) error {
	if err := s.Drain(ctx); err != nil {
		return err
	}
	return s.submit(&pgproto3.Sync{}, own())
}
