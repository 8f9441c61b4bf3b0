package saga

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// recheckInterval covers a notification that was lost, and a table that was locked when its flush came.
const recheckInterval = 200 * time.Millisecond

// A goal is some changes that must reach the lake: one saga's, or all that a snapshot sees.
type goal struct {
	tables   []int64
	saga     *string
	snapshot *string
	// failsAfter makes the wait end with the error of any attempt that begins later.
	failsAfter *time.Time
}

// flushNow returns when everything committed so far is in the lake, or when a try to put it there has failed.
func (d *database) flushNow(ctx context.Context, tables []int64) error {
	g := goal{tables: tables}
	if err := d.pool.QueryRow(ctx, "SELECT pg_current_snapshot()::text, now()").Scan(&g.snapshot, &g.failsAfter); err != nil {
		return err
	}
	if err := d.await(ctx, g); err != nil {
		return err
	}
	return d.publish(ctx) // A rename or a drop leaves nothing in the log to wait for.
}

// await asks for flushes until the goal is met. Everyone who asks during one flush shares the next.
func (d *database) await(ctx context.Context, g goal) error {
	for {
		flushed := d.flushed.next()
		met, err := d.pursue(ctx, g)
		// A commit has happened whatever goes wrong here, so its wait outlasts errors.
		if met || (err != nil && g.saga == nil) {
			return err
		}
		select {
		case <-flushed:
		case <-time.After(recheckInterval):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (d *database) pursue(ctx context.Context, g goal) (met bool, err error) {
	var (
		name                                    string
		ours, unpublished, paused, leasedToPeer bool
		failure                                 *string
	)
	rows, _ := d.pool.Query(ctx, unflushedTablesQuery, g.tables, g.saga, g.snapshot, g.failsAfter, d.proxyID)
	behind, err := pgx.ForEachRow(rows, []any{&name, &ours, &unpublished, &paused, &failure}, func() error {
		if paused && g.saga == nil {
			const notInPrerequisiteState = "55000"
			return pgerr.New(notInPrerequisiteState, "cannot flush %s: flushing is paused", name).WithHint("CALL hybrid.resume() starts it again.")
		}
		if failure != nil {
			return pgerr.New(pgerr.SystemError, "could not flush %s: %s", name, *failure).
				WithHint("The changes are safe in Postgres, and the flush will be tried again. See hybrid.sagas.")
		}
		leasedToPeer = leasedToPeer || !ours
		if unpublished { // Its flusher may have died between the two steps.
			d.unpublished.Store(true)
		}
		return nil
	})
	if err != nil || behind.RowsAffected() == 0 {
		return err == nil, err
	}
	d.wantFlush()
	if leasedToPeer {
		err = d.wantFlushOfAll(ctx)
	}
	return false, err
}
