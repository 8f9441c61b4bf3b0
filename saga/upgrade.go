package saga

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// An upgrade installs its routines in one transaction, and leaves what it must do to each table in hybrid_store.upgrade_steps.

const upgradeInterval = 2 * time.Second

// continueUpgrade does the steps that are left. One that a client is in the way of waits for the next call.
func (d *database) continueUpgrade(ctx context.Context) error {
	return errors.Join(d.regenerateTables(ctx), d.forEachStep(ctx, "repair", d.repair))
}

func (d *database) regenerateTables(ctx context.Context) error {
	return d.forEachStep(ctx, "regenerate", func(ctx context.Context, tableID int64) error {
		_, err := d.pool.Exec(ctx, "SELECT hybrid_store.regenerate($1)", tableID)
		return err
	})
}

// forEachStep goes on after a table that fails, which must not keep the others from their upgrade.
func (d *database) forEachStep(ctx context.Context, step string, do func(context.Context, int64) error) error {
	rows, _ := d.pool.Query(ctx, "SELECT table_id FROM hybrid_store.upgrade_steps WHERE step = $1 ORDER BY 1", step)
	tables, err := pgx.CollectRows(rows, pgx.RowTo[int64])
	for _, tableID := range tables {
		if failure := do(ctx, tableID); failure != nil {
			err = errors.Join(err, fmt.Errorf("%s table %d: %w", step, tableID, failure))
		}
	}
	return err
}

// repair first compares sums, which takes no room in Postgres and holds up no flush. Few tables need more.
func (d *database) repair(ctx context.Context, tableID int64) error {
	var repaired int64
	whole := true
	err := d.inRepeatableRead(ctx, func(tx pgx.Tx) (err error) {
		whole, err = d.sumsAgree(ctx, tx, tableID)
		return err
	})
	if err == nil && !whole {
		err = d.inRepeatableRead(ctx, func(tx pgx.Tx) (err error) {
			repaired, err = d.logRecomputedRows(ctx, tx, tableID)
			return err
		})
	}
	if err != nil && !hasCode(err, noDataFound) {
		return err
	}
	if repaired > 0 {
		d.Log.Warn().Int64("table_id", tableID).Int64("rows", repaired).Msg("repaired rows whose generated columns had changed as they were loaded")
		d.wantFlush()
	}
	_, err = d.pool.Exec(ctx, "DELETE FROM hybrid_store.upgrade_steps WHERE table_id = $1 AND step = 'repair'", tableID)
	return err
}

// inRepeatableRead shares compaction's connections, since it too holds one for as long as the lake takes.
func (d *database) inRepeatableRead(ctx context.Context, work func(pgx.Tx) error) error {
	return d.compactionPool.AcquireFunc(ctx, func(conn *pgx.Conn) error {
		return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.RepeatableRead}, work)
	})
}

func (d *database) sumsAgree(ctx context.Context, tx pgx.Tx, tableID int64) (bool, error) {
	header, spaces, err := beginVerifying(ctx, tx, tableID)
	if err != nil || header.Rebuild {
		return true, err
	}
	var found, expected uint32
	err = d.Lake.Lookup(ctx, header.Table, header.Base.Location, nil, nil, func(row catalog.Row) error {
		hash := hashImage(row.Image(spaces...))
		found += binary.BigEndian.Uint32(hash[:]) // This is hybrid_store.hash_term.
		return nil
	})
	if err == nil {
		err = tx.QueryRow(ctx, "SELECT hybrid_store.expected_sum($1)", tableID).Scan(&expected)
	}
	return found == expected, err
}

func (d *database) logRecomputedRows(ctx context.Context, tx pgx.Tx, tableID int64) (repaired int64, err error) {
	// A flush finds a removed row by its key, so the repair's changes must reach the lake with every one that it has seen.
	if _, err := tx.Exec(ctx, "UPDATE hybrid_store.ledger SET fence = fence + 1 WHERE table_id = $1", tableID); err != nil {
		return 0, err
	}
	var verdict Verdict
	if err := verifyTable(ctx, tx, d.Lake, tableID, &verdict); err != nil || len(verdict.Differences) == 0 {
		return 0, err
	}
	err = tx.QueryRow(ctx, "SELECT hybrid_store.repair($1)", tableID).Scan(&repaired)
	return repaired, err
}

// requireGuard makes sure that this Postgres calls the guard, without which a query could see part of a table.
func (d *database) requireGuard(ctx context.Context) error {
	var works bool
	err := d.pool.QueryRow(ctx, "SELECT hybrid_store.guard_works()").Scan(&works)
	if err == nil && !works {
		err = errors.New("this Postgres let a query past the guard of a table with evicted rows, so eviction would not be safe on it")
	}
	return err
}
