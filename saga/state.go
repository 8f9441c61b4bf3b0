package saga

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
)

// A TableState says how far the lake is behind a table.
type TableState struct {
	ID              int64
	Database, Name  string
	Location        string
	Paused, Failing bool
	PendingChanges  int64
	Lag             time.Duration
}

// Tables returns the state of the tables that this proxy leases. Beside an error come those that could be read.
func (c *Coordinator) Tables(ctx context.Context) (tables []TableState, err error) {
	for _, d := range c.running() {
		if idle := d.idleStates.Load(); idle != nil {
			tables = append(tables, *idle...)
		} else if d.isWorking() {
			states, failure := d.tables(ctx)
			tables, err = append(tables, states...), errors.Join(err, failure)
		}
	}
	return tables, err
}

func (d *database) tables(ctx context.Context) ([]TableState, error) {
	rows, _ := d.pool.Query(ctx, tableStatesQuery, d.proxyID)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[TableState])
}

// Flush brings to the lake what is committed in the tables that this proxy leases, unless they are paused.
func (c *Coordinator) Flush(ctx context.Context) (err error) {
	for _, d := range c.running() {
		if d.isWorking() {
			err = errors.Join(err, d.flushLeased(ctx))
		}
	}
	return err
}

func (d *database) flushLeased(ctx context.Context) error {
	if err := d.claimLeases(ctx); err != nil {
		return err
	}
	states, err := d.tables(ctx)
	if err != nil {
		return err
	}
	var tables []int64
	for _, state := range states {
		if !state.Paused {
			tables = append(tables, state.ID)
		}
	}
	return d.flushNow(ctx, tables)
}
