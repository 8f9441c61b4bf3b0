package saga

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// A head under leastReclaimBytes is left to autovacuum. One over mostRewriteBytes takes too long to rewrite.
	leastReclaimBytes = 256 << 10
	mostRewriteBytes  = 16 << 20
)

// reclaim gives back the space that hybrid.evict() has freed. It runs after the caller's transaction, whose snapshot
// would keep the evicted versions alive.
func (d *database) reclaim(ctx context.Context, tables []int64) error {
	evictions, err := d.evictions(ctx, tables, time.Second)
	if err != nil {
		return err
	}
	for _, e := range evictions {
		if e.guarded {
			if err := e.shrink(ctx); err != nil && !isContention(err) {
				return err
			}
		}
	}
	return d.emptyLog(ctx)
}

func (e *eviction) shrink(ctx context.Context) error {
	var heapBytes, allBytes int64
	measure := func() error {
		return e.pool.QueryRow(ctx, "SELECT pg_table_size($1::text::regclass), pg_total_relation_size($1::text::regclass)", e.table).
			Scan(&heapBytes, &allBytes)
	}
	if err := measure(); err != nil || allBytes < leastReclaimBytes {
		return err
	}
	// A plain vacuum shuts no one out, and cuts off the empty pages. Only a rewrite shrinks the indexes.
	for _, vacuum := range []string{"VACUUM " + e.table, fmt.Sprintf("VACUUM (ANALYZE) hybrid_store.stubs_%d", e.tableID)} {
		if _, err := e.pool.Exec(ctx, vacuum); err != nil {
			return err
		}
	}
	if err := measure(); err != nil || heapBytes > mostRewriteBytes {
		return err
	}
	return e.pool.AcquireFunc(ctx, func(conn *pgx.Conn) error {
		// VACUUM runs outside a transaction, so the time-out cannot be local to one.
		defer func() {
			if _, err := conn.Exec(ctx, "RESET lock_timeout"); err != nil {
				_ = conn.Close(ctx)
			}
		}()
		if _, err := conn.Exec(ctx, "SET lock_timeout = '50ms'"); err != nil {
			return err
		}
		return e.persist(ctx, func() error {
			_, err := conn.Exec(ctx, "VACUUM FULL "+e.table)
			return err
		})
	})
}
