package executor

import (
	"context"
	"errors"
	"slices"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/planner"
	"github.com/hybridproxy/hybridproxy/rewrite"
	"github.com/hybridproxy/hybridproxy/saga"
)

// scan returns the engine's work for a plan. It runs when the statement calls for it, and has sent its snapshot's state.
func (e *Executor) scan(plan planner.Plan) saga.Scan {
	hasty := true
	return func(ctx context.Context, deltas map[int64]catalog.Delta, emit func(int, catalog.Row) error) error {
		if err := e.checkInputs(ctx, plan.Scans, deltas); err != nil {
			return err
		}
		for part, scan := range plan.Scans {
			if hasty && scan.Hasty != "" {
				scan.SQL = scan.Hasty
			}
			err := e.Engine.Scan(ctx, scan, deltas, func(row catalog.Row) error { return emit(part, row) })
			if err == nil {
				continue
			}
			switch code := pgerr.From(err).Code; {
			case code == pgerr.NumericOutOfRange && scan.SQL == scan.Hasty:
				hasty = false
				return saga.ErrAgain
			case plan.Narrow && (code == pgerr.NumericOutOfRange || code == pgerr.CardinalityViolation):
				return errors.Join(saga.ErrInconclusive, err)
			}
			return err
		}
		return nil
	}
}

// checkInputs makes sure that the tables are as the plan took them to be, and that the engine sees every value used.
func (e *Executor) checkInputs(ctx context.Context, scans []rewrite.Scan, deltas map[int64]catalog.Delta) error {
	irregular := map[int64][]int{}
	for id, delta := range deltas {
		var err error
		if irregular[id], err = e.Lake.Irregular(ctx, delta); err != nil {
			return err
		}
	}
	for _, scan := range scans {
		for _, input := range scan.Inputs {
			delta, sent := deltas[input.Table.ID]
			if !sent || !slices.Equal(delta.Table.Columns, input.Table.Columns) {
				return pgerr.New(pgerr.SerializationFailure, "could not serialize access: table %q was changed as this statement began", input.Table.Name)
			}
			for _, position := range input.Columns {
				if slices.Contains(irregular[input.Table.ID], position) {
					return pgerr.Unsupported("this query cannot run on the lake: column %q holds a value that its Iceberg type cannot", input.Table.Columns[position].Name).
						WithDetail("Such values are NaN in a numeric, and infinite or very distant dates.").
						WithHint("SET hybrid.route = 'auto' lets Postgres run it.")
				}
			}
		}
	}
	return nil
}
