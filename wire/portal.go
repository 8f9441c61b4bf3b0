package wire

import (
	"github.com/jackc/pgx/v5/pgproto3"
)

// A portal is a bound statement, and what its messages need beyond relaying.
type portal struct {
	// statement is nil in the simple protocol.
	statement *prepared
	after     []Call
	rows      func(row [][]byte) [][][]byte
	// original describes the client's statement, if another runs in its place.
	original  *Description
	modifiers []int32
}

func (s *Session) relayResult(p *portal, m message) error {
	switch {
	case m.kind == 'T' && p.original != nil:
		var description pgproto3.RowDescription
		if err := description.Decode(m.body); err != nil {
			return err
		}
		for i := range min(len(p.modifiers), len(description.Fields)) {
			description.Fields[i].TypeModifier = p.modifiers[i]
		}
		p.original.restore(description.Fields)
		return s.client.send(&description)
	case m.kind == 'D' && p.rows != nil:
		return s.relayMappedRow(p, m)
	}
	s.client.write(m)
	return nil
}

func (s *Session) relayMappedRow(p *portal, m message) error {
	var row pgproto3.DataRow
	if err := row.Decode(m.body); err != nil {
		return err
	}
	codec := s.codec()
	for i, value := range row.Values {
		text, _ := codec.decode(value)
		row.Values[i] = []byte(text)
	}
	for _, values := range p.rows(row.Values) {
		for i, value := range values {
			values[i] = []byte(codec.encode(string(value)))
		}
		if err := s.client.send(&pgproto3.DataRow{Values: values}); err != nil {
			return err
		}
	}
	return nil
}
