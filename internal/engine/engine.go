package engine

import (
	"context"
	"fmt"
	"slices"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// An Engine runs scans. It is safe for concurrent use.
type Engine interface {
	// Dialect says which SQL the engine takes.
	Dialect() rewrite.Dialect
	// Scan runs a query over the tables as deltas gives them, by their IDs, and streams its rows to emit, which may
	// keep them. Ending ctx, or an error from emit, stops the query.
	Scan(ctx context.Context, scan rewrite.Scan, deltas map[int64]catalog.Delta, emit func(catalog.Row) error) error
	// Close frees the engine, once its scans have returned.
	Close() error
}

// overlays holds a draft of each table of a scan, by its ID. The tail becomes files of rows and position deletes as in
// a flush, so an engine only ever reads a plain Iceberg snapshot.
type overlays map[int64]*lake.Draft

func (o overlays) lay(ctx context.Context, l *lake.Lake, scan rewrite.Scan, deltas map[int64]catalog.Delta, folder string) (err error) {
	for _, input := range scan.Inputs {
		table := input.Table
		if o[table.ID] == nil {
			delta, ok := deltas[table.ID]
			if !ok {
				return fmt.Errorf("the scan reads table %s, whose state was not given", table.Name)
			}
			draft, err := l.Overlay(ctx, delta, folder)
			if err != nil {
				return err
			}
			o[table.ID] = draft
		}
		draft := o[table.ID]
		for _, column := range input.Columns {
			if table.Columns[column].Irregular {
				draft.AddSidecars(column)
			} else if slices.Contains(draft.Irregular(), column) {
				return fmt.Errorf("the scan would see NULL for the irregular values in column %s of table %s", table.Columns[column].Name, table.Name)
			}
		}
	}
	return nil
}

// plans returns the files of each table, by its ID.
func (o overlays) plans(ctx context.Context) (plans map[int64]lake.Plan, err error) {
	plans = map[int64]lake.Plan{}
	for id, draft := range o {
		if plans[id], err = draft.Plan(ctx); err != nil {
			return nil, err
		}
	}
	return plans, nil
}

func (o overlays) discard(ctx context.Context) {
	for _, draft := range o {
		draft.Discard(ctx)
	}
}

func checkWidth(scan rewrite.Scan, columns int) error {
	if columns != len(scan.Columns) {
		return fmt.Errorf("the engine returned %d columns for a scan of %d", columns, len(scan.Columns))
	}
	return nil
}

// A scan's SQL raises errors that start with these words where Postgres would fail and the engine would not.
const (
	divisionByZeroMessage = "division by zero"
	outOfRangeMessage     = "value out of range"
)

func divisionByZero() error { return pgerr.New(pgerr.DivisionByZero, divisionByZeroMessage) }

func tooManyRows() error {
	return pgerr.New(pgerr.CardinalityViolation, "more than one row returned by a subquery used as an expression")
}

func outOfRange(cause string) error {
	return pgerr.New(pgerr.NumericOutOfRange, outOfRangeMessage).WithDetail("%s", cause)
}
