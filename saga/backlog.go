package saga

import (
	"context"
	"time"
)

const backlogInterval = 500 * time.Millisecond

// setPaused stops or restarts the flush of some tables, at once and outside the caller's transaction.
// The ID 0 stands for tables that are created later.
func (d *database) setPaused(ctx context.Context, tables []int64, paused bool) error {
	_, err := d.pool.Exec(ctx, `
		WITH later AS (UPDATE hybrid_store.upkeep SET paused = $2 WHERE 0 = ANY ($1::bigint[]))
		UPDATE hybrid_store.ledger SET paused = $2 WHERE table_id = ANY ($1)`, tables, paused)
	if err != nil || paused {
		return err
	}
	return d.wantFlushOfAll(ctx)
}

// markBacklogs holds up the writers of this proxy's tables that are too far ahead of the lake, and frees the others.
func (d *database) markBacklogs(ctx context.Context) error {
	// No log row is under 48 bytes, and the size that is known stops at a gigabyte. Half of that allows for a size that is stale.
	if log := d.logState.Load(); !log.holdsWriters && log.bytes < min(d.MaxBacklog, 20_000_000)*48/2 {
		return nil
	}
	if _, err := d.pool.Exec(ctx, markBacklogsQuery, d.proxyID, d.MaxBacklog, d.BacklogWait); err != nil {
		return err
	}
	_, err := d.pool.Exec(ctx, "SELECT hybrid_store.signal_backlogs()")
	return err
}
