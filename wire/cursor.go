package wire

import (
	"bytes"
	"errors"
	"regexp"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"
)

// maxCursors bounds the descriptions that a session keeps, since a cursor can close unseen.
const maxCursors = 256

var (
	declareStatement = regexp.MustCompile(`(?i)\bdeclare\s+` + sqlName)
	fetchStatement   = regexp.MustCompile(`(?i)\bfetch\s(?:[-+\w\s]*\s)?` + sqlName + `\s*(?:;|$|--|/\*)`)
)

// describeCursor notes the columns of a cursor whose query has been replaced. Drivers go by a column's table and
// number to learn whether it may be NULL, and to update a row in place.
func (st *Statement) describeCursor(query string) error {
	s, match := st.session, declareStatement.FindStringSubmatch(st.SQL)
	if query == "" || match == nil {
		return nil
	}
	var types []uint32
	if st.prepared != nil {
		types = st.prepared.types
	}
	if len(s.cursors) >= maxCursors {
		clear(s.cursors)
	}
	description, last := &Description{}, own()
	s.cursors[matchedName(match)], last.observe = description, description.read
	return errors.Join(s.prepareOwn(s.codec().encode(query), types, own()),
		s.submit(&pgproto3.Describe{ObjectType: 'S', Name: ownName}, last), s.closeOwn())
}

// forgetCursors follows SQL that may give a cursor's name to another.
func (s *Session) forgetCursors(sql string) {
	if len(s.cursors) > 0 && mentions(sql, "declare") {
		for _, match := range declareStatement.FindAllStringSubmatch(sql, -1) {
			delete(s.cursors, matchedName(match))
		}
	}
}

// fetched returns the noted columns of the cursor that SQL fetches from, or nil.
func (s *Session) fetched(sql string) *Description {
	if len(s.cursors) > 0 && mentions(sql, "fetch") {
		if match := fetchStatement.FindStringSubmatch(sql); match != nil {
			return s.cursors[matchedName(match)]
		}
	}
	return nil
}

// relayCursorColumns passes on a RowDescription, which in a query string may be another statement's.
func (s *Session) relayCursorColumns(cursor *Description, m message) error {
	var description pgproto3.RowDescription
	if err := description.Decode(m.body); err != nil {
		return err
	}
	if slices.EqualFunc(cursor.Fields, description.Fields, func(noted, sent pgproto3.FieldDescription) bool {
		return bytes.Equal(noted.Name, sent.Name) && noted.DataTypeOID == sent.DataTypeOID
	}) {
		cursor.restore(description.Fields)
	}
	return s.client.send(&description)
}
