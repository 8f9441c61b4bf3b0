package lakewriter

import (
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
)

// maxPendingBytes bounds the removed rows that wait to be counted.
const maxPendingBytes = 8 << 20

// removedColumn has a name that catalog.LakeName never makes.
var removedColumn = catalog.Column{LakeName: "hybrid__removed", Type: catalog.Type{OID: pgtype.BoolOID}}

// A staging turns a delta into the rows of a staged table, which has removedColumn after the table's own.
//
// SQL cannot tell equal rows apart. So without a key, the statement deletes every copy of a removed row, and inserts
// again those that should stay.
type staging struct {
	lake  *lake.Lake
	delta catalog.Delta
	// inserts and deletes count what the statement must do.
	inserts, deletes int64

	emit         func(catalog.Change) error
	pending      []catalog.Change
	pendingBytes int
}

var errStopped = errors.New("the reader of the staged rows stopped")

// asDelta returns the staged table. Its changes may be read only once.
func (s *staging) asDelta(ctx context.Context) catalog.Delta {
	table := *s.delta.Table
	if len(table.Columns) == 0 {
		table.Columns = []catalog.Column{lake.Placeholder}
	}
	table.Columns = append(slices.Clip(table.Columns), removedColumn)
	staged := catalog.Delta{Table: &table, Rebuild: true}
	staged.Changes = func(yield func(catalog.Change, error) bool) {
		s.emit = func(change catalog.Change) error {
			if !yield(change, nil) {
				return errStopped
			}
			return nil
		}
		if err := s.run(ctx); err != nil && !errors.Is(err, errStopped) {
			yield(catalog.Change{}, err)
		}
	}
	return staged
}

func (s *staging) run(ctx context.Context) error {
	for change, err := range lake.Changes(ctx, s.delta) {
		switch {
		case err != nil:
		case change.Copies >= 0:
			err = s.insert(change.Row, change.Copies)
		case len(s.delta.Base.Key) > 0:
			err = s.delete(change.Row, -change.Copies)
		default:
			err = s.hold(ctx, change)
		}
		if err != nil {
			return err
		}
	}
	return s.release(ctx)
}

func (s *staging) insert(row catalog.Row, copies int64) error {
	s.inserts += copies
	return s.emit(catalog.Change{Row: flagged(row, false), Copies: copies})
}

func (s *staging) delete(row catalog.Row, copies int64) error {
	s.deletes += copies
	return s.emit(catalog.Change{Row: flagged(row, true), Copies: 1})
}

func flagged(row catalog.Row, removed bool) catalog.Row {
	if len(row) == 0 {
		row = catalog.Row{{Null: true}}
	}
	return append(slices.Clip(row), catalog.Value{Text: cell.BooleanText(removed)})
}

func (s *staging) hold(ctx context.Context, removal catalog.Change) error {
	const valueBytes = 32
	s.pending = append(s.pending, catalog.Change{Row: slices.Clone(removal.Row), Copies: removal.Copies})
	for _, value := range removal.Row {
		s.pendingBytes += valueBytes + len(value.Text)
	}
	if s.pendingBytes < maxPendingBytes {
		return nil
	}
	return s.release(ctx)
}

// release counts the copies that the base has of each pending row, and stages their removal.
func (s *staging) release(ctx context.Context) error {
	if len(s.pending) == 0 {
		return nil
	}
	rows := make([]catalog.Row, len(s.pending))
	for i, removal := range s.pending {
		rows[i] = removal.Row
	}
	stored, table := map[string]int64{}, s.delta.Table
	err := s.lake.Lookup(ctx, table, s.delta.Base.Location, lake.AllColumns(table), rows, func(row catalog.Row) error {
		stored[image(row)]++
		return nil
	})
	if err != nil {
		return err
	}
	for _, removal := range s.pending {
		copies := stored[image(removal.Row)]
		if copies+removal.Copies < 0 {
			return lake.MissingRow(s.delta)
		}
		if err := s.delete(removal.Row, copies); err != nil {
			return err
		}
		if err := s.insert(removal.Row, copies+removal.Copies); err != nil {
			return err
		}
	}
	s.pending, s.pendingBytes = nil, 0
	return nil
}

// image returns a string that only equal rows share.
func image(row catalog.Row) string {
	var text []byte
	for _, value := range row {
		if !value.Null {
			text = strconv.AppendQuote(text, value.Text)
		}
		text = append(text, ',')
	}
	return string(text)
}
