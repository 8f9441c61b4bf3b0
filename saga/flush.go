package saga

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
	"github.com/hybridproxy/hybridproxy/internal/metrics"
	"github.com/hybridproxy/hybridproxy/internal/spool"
)

const (
	// retryStep is how much longer a table waits after each failure in a row.
	retryStep      = 200 * time.Millisecond
	parallelStages = 4
)

// A batch is one table's part of a flush. Its exported fields are what moves the ledger.
type batch struct {
	TableID    int64  `json:"table_id"`
	Fence      int64  `json:"fence"`
	Cursor     string `json:"cursor"`
	NextCursor string `json:"next_cursor"`
	Base       string `json:"base"`
	Location   string `json:"location"`
	Key        []int  `json:"key"`
	Generation int    `json:"generation"`
	// Behind counts the tables of its circle that had changes to flush.
	Behind int `json:"behind"`

	delta *spooledDelta
	err   error
}

func (d *database) wantFlush() { d.flushWanted.send() }

// flush brings the tables that this proxy leases up to one snapshot. A table that fails does not hold back the others.
func (d *database) flush(ctx context.Context) error {
	d.flushing.Lock()
	defer d.flushing.Unlock()
	began := time.Now()
	err := d.moveLedger(ctx, began)
	d.recordSharedFailure(ctx, err, began, true)
	if d.unpublished.Swap(false) {
		failure := d.publish(ctx)
		d.recordSharedFailure(ctx, failure, began, false)
		err = errors.Join(err, failure)
	}
	return err
}

// recordSharedFailure shows an error, if there is one, in last_error. While Postgres is out of reach the log alone has it.
func (d *database) recordSharedFailure(ctx context.Context, err error, began time.Time, keptFromWriting bool) {
	if err == nil || isContention(err) || ctx.Err() != nil {
		return
	}
	tables, _ := d.pool.Exec(ctx, recordSharedFailureQuery, d.proxyID, printable(err.Error()), time.Since(began), keptFromWriting)
	metrics.FlushFailures.Add(float64(tables.RowsAffected()))
}

// moveLedger records the failure of a table by itself, and returns any other.
func (d *database) moveLedger(ctx context.Context, began time.Time) error {
	if err := d.claimLeases(ctx); err != nil {
		return err
	}
	batches, err := d.readBatches(ctx)
	defer func() {
		for _, b := range batches {
			b.delta.close()
		}
	}()
	if tangle, ok := errors.AsType[*tangled](err); ok {
		return d.joinCircles(ctx, tangle)
	} else if isContention(err) { // A segment is being truncated.
		return nil
	} else if err != nil {
		return err
	}
	if len(batches) > 0 {
		crashpoint.BatchRead.Pass()
		defer d.noteWork()
	}
	var stages errgroup.Group
	stages.SetLimit(parallelStages)
	for _, b := range batches {
		stages.Go(func() error {
			d.stage(ctx, b)
			return nil
		})
	}
	_ = stages.Wait() // Each batch has its own error.

	var staged []*batch
	for _, b := range batches {
		if b.err == nil {
			staged = append(staged, b)
		} else if !isContention(b.err) && ctx.Err() == nil {
			metrics.FlushFailures.Inc()
			d.Log.Warn().Err(b.err).Int64("table_id", b.TableID).Msg("a flush failed, and will be tried again")
			_, failed := d.pool.Exec(ctx, recordFailureQuery, b.TableID, b.Fence, printable(b.err.Error()), time.Since(began))
			err = errors.Join(err, failed)
		}
	}
	if len(staged) > 0 {
		crashpoint.BatchStaged.Pass()
		_, failed := d.pool.Exec(ctx, advanceLedgerQuery, staged, d.proxyID)
		crashpoint.LedgerMoved.Pass()
		metrics.FlushSeconds.Observe(time.Since(began).Seconds())
		d.unpublished.Store(true)
		err = errors.Join(err, failed)
	}
	return err
}

// claimLeases also takes on the publishing that a proxy which died just after moving the ledger has left undone.
func (d *database) claimLeases(ctx context.Context) error {
	var claimed, unpublished bool
	err := d.pool.QueryRow(ctx, claimLeasesQuery, d.proxyID, leaseDuration).Scan(&claimed, &unpublished)
	if claimed {
		crashpoint.LeaseClaimed.Pass()
		d.noteWork()
	}
	if claimed || unpublished {
		d.unpublished.Store(true)
	}
	return err
}

// readBatches copies the changes out under one snapshot, so that no transaction stays open while the lake is written.
func (d *database) readBatches(ctx context.Context) (batches []*batch, err error) {
	// The last setting frees the log and the heads if the proxy freezes.
	const begin = `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL lock_timeout = '100ms'; SET LOCAL enable_seqscan = off;
		SET LOCAL idle_in_transaction_session_timeout = '1min'`
	conn, release, err := d.pool.Acquire(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	lost := -1 // the batch in which the connection was lost
	err = pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{BeginQuery: begin}, func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, dueTablesQuery, d.proxyID, retryStep)
		batches, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (*batch, error) {
			b := &batch{delta: newSpooledDelta(d.TempDir)}
			return b, row.Scan(&b.TableID, &b.Fence, &b.Cursor, &b.NextCursor, &b.Base, &b.Generation, &b.Behind)
		})
		if err == nil && len(batches) > 0 {
			err = checkCircles(ctx, tx)
		}
		if err != nil {
			return err
		}
		for i, b := range batches {
			// Rolling back lets the next table go on after an error, and frees a head that a rebuild has read.
			savepoint, err := tx.Begin(ctx)
			if err != nil {
				return err
			}
			b.err = b.read(ctx, savepoint)
			if err := savepoint.Rollback(ctx); err != nil {
				lost, b.err = i, cmp.Or(b.err, err)
				return err
			}
		}
		return nil
	})
	if lost < 0 {
		return batches, err
	}
	// The tables before it were read whole. Those after it wait for the next flush.
	for _, b := range batches[lost+1:] {
		b.delta.close()
	}
	return batches[:lost+1], nil
}

func (b *batch) read(ctx context.Context, tx pgx.Tx) error {
	if err := tx.QueryRow(ctx, "SELECT hybrid_store.delta($1)", b.TableID).Scan(&b.delta.header); err != nil {
		return err
	}
	var change spool.Record
	rows, _ := tx.Query(ctx, "SELECT image, copies FROM hybrid_store.changes($1, $2)", b.TableID, b.delta.header.Rebuild)
	_, err := pgx.ForEachRow(rows, []any{&change.Text, &change.Number}, func() error { return b.delta.changes.Append(change) })
	return err
}

func (d *database) stage(ctx context.Context, b *batch) {
	if b.err != nil {
		return
	}
	delta := b.delta.delta()
	for _, position := range delta.Table.Key {
		b.Key = append(b.Key, delta.Table.Columns[position].Number)
	}
	b.Location, b.err = d.Writer.Stage(ctx, d.name, delta)
}
