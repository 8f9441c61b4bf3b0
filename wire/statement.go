package wire

import (
	"bytes"
	"context"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// ownName names the statement and the portal of each Call, so that the client's unnamed ones survive it.
const ownName = "hybridproxy detour"

// A Statement is about to run, with its parameters bound.
type Statement struct {
	SQL string
	// Piece says that it is one of several in a query string, so that Wants has not seen it alone.
	Piece bool
	// Garbled says that the client's text does not convert to UTF-8 and back. The statement can only run as written, or
	// be refused.
	Garbled bool
	// PreparedAs is set when the client binds a statement of SQL's PREPARE. SQL is then the query string that held it.
	PreparedAs string
	// Retried says that its Precondition has just failed.
	Retried bool

	session   *Session
	retriable bool
	// text is SQL in the client's encoding, in the simple protocol.
	text string
	// prepared and bind are nil in the simple protocol.
	prepared    *prepared
	bind        *pgproto3.Bind
	offset      int
	description *Description
}

// Named reports whether the client has bound a named statement, which Postgres may have analysed long ago.
func (st *Statement) Named() bool { return st.bind != nil && st.bind.PreparedStatement != "" }

// A Description is what Postgres makes of a statement.
type Description struct {
	ParameterTypes []uint32
	Fields         []pgproto3.FieldDescription
}

// Describe has Postgres analyse the statement. If that fails, the client gets the error and the caller ErrAborted.
func (st *Statement) Describe(ctx context.Context) (*Description, error) {
	if st.description == nil {
		last := &request{}
		t := track(last)
		if err := st.requestDescription(last); err != nil {
			return nil, err
		}
		if err := st.session.await(ctx, t); err != nil {
			return nil, err
		}
		if st.prepared != nil {
			st.prepared.types = st.description.ParameterTypes
		}
	}
	return st.description, nil
}

// requestDescription has st.description filled in before any later request is answered.
func (st *Statement) requestDescription(last *request) error {
	s, name := st.session, ownName
	if st.prepared != nil {
		name = st.bind.PreparedStatement
	} else if err := s.prepareOwn(st.text, nil, &request{offset: st.offset, refusal: last.refusal}); err != nil {
		return err
	}
	st.description = &Description{}
	last.hidden, last.muted, last.observe = true, true, st.description.read
	return s.submit(&pgproto3.Describe{ObjectType: 'S', Name: name}, last)
}

// Parameters returns the bound values. It returns false if they do not fit the statement, which will then fail.
func (st *Statement) Parameters(ctx context.Context) ([]Parameter, bool, error) {
	if st.bind == nil || (len(st.bind.Parameters) == 0 && !st.prepared.mayTakeParameters) {
		return nil, true, nil
	}
	if st.prepared.types == nil {
		if _, err := st.Describe(ctx); err != nil {
			return nil, false, err
		}
	}
	values, formats := st.bind.Parameters, st.bind.ParameterFormatCodes
	if len(values) != len(st.prepared.types) || (len(formats) > 1 && len(formats) != len(values)) {
		return nil, false, nil
	}
	parameters := make([]Parameter, len(values))
	for i, value := range values {
		parameters[i] = Parameter{Type: st.prepared.types[i], Value: value}
		if len(formats) > 0 {
			parameters[i].Format = formats[i%len(formats)]
		}
	}
	return parameters, true, nil
}

func (d *Description) read(m message) {
	switch m.kind {
	case 't':
		var parameters pgproto3.ParameterDescription
		if parameters.Decode(m.body) == nil {
			d.ParameterTypes = parameters.ParameterOIDs
		}
	case 'T':
		var row pgproto3.RowDescription
		if row.Decode(bytes.Clone(m.body)) == nil {
			d.Fields = row.Fields
		}
	}
}

// restore gives a substitute's columns the names, origins and type modifiers of the original's.
func (d *Description) restore(fields []pgproto3.FieldDescription) {
	for i := range min(len(fields), len(d.Fields)) {
		if original := d.Fields[i]; original.DataTypeOID == fields[i].DataTypeOID {
			original.Format = fields[i].Format
			if original.TypeModifier < 0 { // Planning can find one, by dropping an arm of a CASE.
				original.TypeModifier = fields[i].TypeModifier
			}
			fields[i] = original
		}
	}
}

// start sends what must precede the statement, and returns the portal that its response needs.
func (st *Statement) start(ctx context.Context, detour Detour) (*portal, error) {
	s := st.session
	if s.cancels.take() {
		return nil, s.refuse(pgerr.New(pgerr.QueryCanceled, "canceling statement due to user request"))
	}
	if detour.Precondition != nil {
		if err := s.sendPrecondition(*detour.Precondition); err != nil {
			return nil, err
		}
	}
	// Analysing the client's own text first makes its errors, and their positions, the ones that it gets.
	if st.description == nil && (detour.Refusal != nil || detour.SQL != "" || len(detour.Before) > 0) {
		if err := st.requestDescription(&request{refusal: detour.Refusal}); err != nil {
			return nil, err
		}
	}
	if detour.Refusal != nil {
		return nil, s.refuse(detour.Refusal)
	}
	if err := s.callAll(detour.Before); err != nil {
		return nil, err
	}
	s.forgetCursors(st.SQL)
	if err := st.describeCursor(detour.CursorQuery); err != nil {
		return nil, err
	}
	if detour.Apart {
		if err := s.commitCalls(ctx); err != nil {
			return nil, err
		}
	}
	p := &portal{after: detour.After, rows: detour.Rows}
	if detour.SQL != "" {
		p.original, p.modifiers = st.description, detour.Modifiers
	}
	return p, nil
}
