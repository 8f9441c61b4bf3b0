package saga

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
	"github.com/hybridproxy/hybridproxy/internal/metrics"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

const (
	// gateTarget is how long one batch should keep clients waiting.
	gateTarget                    = 25 * time.Millisecond
	leastBatchRows, mostBatchRows = 50, 10_000
	roundRows                     = 250_000
	evictDelay                    = 5 * time.Second
)

// An eviction is the work of moving one table's rows out of Postgres.
type eviction struct {
	*database
	tableID int64
	// table is the name as Postgres quotes it.
	table             string
	limit             int64
	hasStubs, guarded bool
	// stamp changes when the table may have more rows to evict.
	stamp string
	// deferred says that rows which the lake has were passed over, being locked, say. A later try may move them.
	deferred bool
	// patience is how long it may be kept from one step by open transactions.
	patience time.Duration
	// moving is the time spent on the rows that left, as against finding them.
	moving time.Duration
}

// evictions returns work for those tables, or with nil, for this proxy's tables that may be over their limit.
func (d *database) evictions(ctx context.Context, tables []int64, patience time.Duration) ([]*eviction, error) {
	rows, _ := d.pool.Query(ctx, evictionStateQuery, tables, d.ResidentRows, d.proxyID)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (*eviction, error) {
		e := &eviction{database: d, patience: patience}
		return e, row.Scan(&e.tableID, &e.table, &e.limit, &e.hasStubs, &e.guarded, &e.stamp)
	})
}

// evictAll serves hybrid.evict(). It returns a remark for each table whose rows must stay.
func (d *database) evictAll(ctx context.Context, tables []int64) (remarks []string, err error) {
	if err := d.flushNow(ctx, tables); err != nil {
		return nil, err
	}
	evictions, err := d.evictions(ctx, tables, evictDelay)
	if err != nil {
		return nil, err
	}
	for _, e := range evictions {
		reason := "its resident_rows is -1"
		if e.limit >= 0 {
			_, reason, err = e.run(ctx, 0)
		}
		if isContention(err) {
			return nil, e.timedOut(ctx)
		} else if err != nil {
			return nil, err
		}
		if reason != "" {
			remarks = append(remarks, fmt.Sprintf("the rows of %s stay in Postgres, because %s", e.table, reason))
		}
	}
	return remarks, nil
}

// run evicts all but that many rows, as far as the lake has them. If none may leave, it says why.
func (e *eviction) run(ctx context.Context, keep int64) (evicted int64, reason string, err error) {
	var resident int64
	err = e.persist(ctx, func() error {
		return e.pool.QueryRow(ctx, "SELECT * FROM hybrid_store.census($1)", e.tableID).Scan(&reason, &resident)
	})
	if err != nil || reason != "" || resident <= keep {
		return 0, reason, err
	}
	for evicted < resident-keep {
		var chosen candidates
		if err := e.persist(ctx, func() error { return chosen.read(ctx, e, min(resident-keep-evicted, roundRows)) }); err != nil {
			return evicted, "", err
		}
		began := time.Now()
		moved, err := e.move(ctx, chosen)
		if evicted += moved; err != nil || moved == 0 {
			e.deferred = len(chosen.versions) > 0
			return evicted, "", err
		}
		e.moving += time.Since(began)
	}
	return evicted, "", nil
}

// candidates are row versions that the lake has.
type candidates struct {
	filenode          uint32
	versions, writers []string
}

func (c *candidates) read(ctx context.Context, e *eviction, most int64) error {
	*c = candidates{}
	var version, writer string
	rows, _ := e.pool.Query(ctx, "SELECT filenode, version::text, writer::text FROM hybrid_store.evictable($1, $2)", e.tableID, most)
	_, err := pgx.ForEachRow(rows, []any{&c.filenode, &version, &writer}, func() error {
		c.versions, c.writers = append(c.versions, version), append(c.writers, writer)
		return nil
	})
	return err
}

// move evicts in batches that are sized to hold the gate briefly, and leaves it open between them.
func (e *eviction) move(ctx context.Context, chosen candidates) (moved int64, err error) {
	if len(chosen.versions) > 0 {
		err = e.begin(ctx)
	}
	for size := 500; len(chosen.versions) > 0 && err == nil; {
		count := min(size, len(chosen.versions))
		var took time.Duration
		err = e.persist(ctx, func() error {
			var rows int64
			began := time.Now()
			err := e.pool.QueryRow(ctx, "SELECT hybrid_store.evict($1, $2, $3::text[]::tid[], $4::text[]::xid[])",
				e.tableID, chosen.filenode, chosen.versions[:count], chosen.writers[:count]).Scan(&rows)
			metrics.EvictedRows.Add(float64(rows))
			moved, took = moved+rows, time.Since(began)
			if rows > 0 {
				crashpoint.RowsEvicted.Pass()
			}
			return err
		})
		chosen.versions, chosen.writers = chosen.versions[count:], chosen.writers[count:]
		if took < gateTarget {
			size = min(size*2, mostBatchRows)
		} else if took > 2*gateTarget {
			size = max(size/2, leastBatchRows)
		}
		if len(chosen.versions) > 0 {
			sleep(ctx, took/2)
		}
	}
	return moved, err
}

// begin gives a table its stubs and, once no statement can be on its way that was planned without them, its guard.
func (e *eviction) begin(ctx context.Context) error {
	if e.guarded {
		return nil
	}
	if !e.hasStubs {
		if err := e.persistIn(ctx, "SELECT hybrid_store.prepare_stubs($1)"); err != nil {
			return err
		}
		crashpoint.StubsMade.Pass()
	}
	for unaware, pause := true, time.Millisecond; unaware; pause = min(pause*2, 50*time.Millisecond) {
		if !e.listening.Load() { // This proxy may be among them.
			e.controlWanted.send()
		}
		sleep(ctx, pause)
		if err := e.pool.QueryRow(ctx, unawareProxiesQuery, e.tableID, leaseDuration).Scan(&unaware); err != nil {
			return err
		}
	}
	err := e.persistIn(ctx, "SELECT hybrid_store.start_evicting($1)")
	e.guarded = err == nil
	return err
}

func (e *eviction) persistIn(ctx context.Context, query string) error {
	return e.persist(ctx, func() error {
		_, err := e.pool.Exec(ctx, query, e.tableID)
		return err
	})
}

// persist repeats a step that gives way to clients, with longer and longer pauses for them, until patience runs out.
func (e *eviction) persist(ctx context.Context, step func() error) error {
	deadline := time.Now().Add(e.patience)
	for pause := 10 * time.Millisecond; ; pause = min(pause*2, 400*time.Millisecond) {
		if err := step(); !isContention(err) || time.Now().After(deadline) || !sleep(ctx, pause) {
			return err
		}
	}
}

// blockers names the transactions of at least that age that hold a lock which the eviction needs, if there are any.
func (e *eviction) blockers(ctx context.Context, age time.Duration) (names string, err error) {
	err = e.pool.QueryRow(ctx, evictionBlockersQuery, e.tableID, age).Scan(&names)
	return names, err
}

func (e *eviction) timedOut(ctx context.Context) error {
	const lockNotAvailable = "55P03"
	blockers, err := e.blockers(ctx, 0)
	if err != nil {
		return err
	}
	return pgerr.New(lockNotAvailable, "eviction of %s timed out behind an open transaction: %s", e.table, cmp.Or(blockers, "none now")).
		WithHint("End that transaction, and try again.")
}
