package saga

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// recheckInterval covers a notification that was lost, and a table that was locked when its flush came.
const recheckInterval = 200 * time.Millisecond

// A laggard says why a table that is behind may need more than a flush by this proxy.
type laggard struct{ leasedToPeer, unpublished bool }

func (a laggard) or(b laggard) laggard {
	return laggard{a.leasedToPeer || b.leasedToPeer, a.unpublished || b.unpublished}
}

// hasten asks for a flush. Everyone who asks during one shares the next.
func (d *database) hasten(ctx context.Context, l laggard) error {
	if l.unpublished { // Its flusher may have died between the two steps.
		d.unpublished.Store(true)
	}
	if d.wantFlush(); l.leasedToPeer {
		return d.wantFlushOfAll(ctx)
	}
	return nil
}

// flushNow returns when everything committed so far is in the lake, or when a try to put it there has failed.
func (d *database) flushNow(ctx context.Context, tables []int64) error {
	var (
		snapshot string
		began    time.Time
	)
	if err := d.pool.QueryRow(ctx, "SELECT pg_current_snapshot()::text, now()").Scan(&snapshot, &began); err != nil {
		return err
	}
	for {
		flushed := d.flushed.next()
		if met, err := d.pursueSnapshot(ctx, tables, snapshot, began); err != nil {
			return err
		} else if met {
			return d.publish(ctx) // A rename or a drop leaves nothing in the log to wait for.
		}
		awaitSignal(ctx, flushed, recheckInterval)
	}
}

// pursueSnapshot fails with the error of any attempt that began after failsAfter.
func (d *database) pursueSnapshot(ctx context.Context, tables []int64, snapshot string, failsAfter time.Time) (met bool, err error) {
	var (
		name       string
		table, all laggard
		paused     bool
		failure    *string
	)
	rows, _ := d.pool.Query(ctx, unflushedTablesQuery, tables, snapshot, failsAfter, d.proxyID)
	behind, err := pgx.ForEachRow(rows, []any{&name, &table.leasedToPeer, &table.unpublished, &paused, &failure}, func() error {
		if paused {
			const notInPrerequisiteState = "55000"
			return pgerr.New(notInPrerequisiteState, "cannot flush %s: flushing is paused", name).WithHint("CALL hybrid.resume() starts it again.")
		}
		if failure != nil {
			return pgerr.New(pgerr.SystemError, "could not flush %s: %s", name, *failure).
				WithHint("The changes are safe in Postgres, and the flush will be tried again. See hybrid.sagas.")
		}
		all = all.or(table)
		return nil
	})
	if err != nil || behind.RowsAffected() == 0 {
		return err == nil, err
	}
	return false, d.hasten(ctx, all)
}
