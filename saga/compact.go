package saga

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/lakewriter"
)

const (
	compactionInterval = 2 * time.Second
	// compactionBackoff is the rest after a failure, which may have taken a lot of work to reach.
	compactionBackoff = time.Minute
	// loadPatience is how long finished work waits for a load to end, while the other tables wait for it.
	loadPatience = 30 * time.Second
)

var (
	//go:embed sql/queries/compactable_tables.sql
	compactableTablesQuery string
	//go:embed sql/queries/request_compaction.sql
	requestCompactionQuery string
	//go:embed sql/queries/compaction_outcomes.sql
	compactionOutcomesQuery string
)

// errLoading puts off work that could not be committed, as a load would have to start again.
var errLoading = errors.New("the table is being loaded")

// A compactor compacts the tables that this proxy leases, a step of each in turn.
type compactor struct {
	*database
	tables map[int64]*compaction
}

type compaction struct {
	lakewriter.Compaction
	// request is the call of hybrid.compact() that it serves, or 0.
	request  int64
	location string
	failure  error
	failedAt time.Time
}

func newCompactor(d *database) *compactor { return &compactor{database: d} }

func (c *compaction) isDue() bool {
	return c.Thorough || c.Due(c.location) && time.Since(c.failedAt) > compactionBackoff
}

func (c *compactor) isDue() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(c.tables)), (*compaction).isDue)
}

func (c *compactor) step(ctx context.Context) (err error) {
	rows, _ := c.pool.Query(ctx, compactableTablesQuery, c.proxyID)
	leased, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct {
		ID       int64
		Location string
		Request  int64
	}])
	if err != nil {
		return err
	}
	known := c.tables
	c.tables = map[int64]*compaction{}
	for _, table := range leased {
		work := known[table.ID]
		if work == nil || work.request != table.Request {
			work = &compaction{request: table.Request, Compaction: lakewriter.Compaction{
				Lake: c.Lake, Writer: c.Writer, Database: c.name, Retention: c.Retention, Thorough: table.Request != 0,
			}}
		}
		c.tables[table.ID], work.location = work, table.Location
		if work.isDue() {
			c.advance(ctx, table.ID, work)
		}
		err = errors.Join(err, work.failure)
	}
	return err
}

func (c *compactor) advance(ctx context.Context, tableID int64, work *compaction) {
	ledger := &compactedTable{database: c.database, id: tableID}
	more, err := work.Step(ctx, ledger)
	ledger.close(ctx)
	if ledger.moved {
		_ = c.publish(ctx) // If it fails, the next flush tries again.
	}
	if errors.Is(err, errLoading) || errors.Is(err, lake.ErrOvertaken) || isContention(err) || ctx.Err() != nil {
		return
	}
	if work.failure = nil; err != nil {
		work.failure, work.failedAt = fmt.Errorf("table %d: %w", tableID, err), time.Now()
	} else if more {
		c.wantCompaction()
		return
	}
	if work.Thorough {
		var outcome string
		if err != nil {
			outcome = printable(err.Error())
		}
		_, work.failure = c.pool.Exec(ctx, `WITH done AS (UPDATE hybrid_store.compactions SET outcome = $2 WHERE id = $1)
			SELECT pg_notify('hybridproxy', 'flushed')`, work.request, outcome)
		c.flushed.send()   // This proxy may not be listening.
		c.wantCompaction() // Another call may be waiting.
	}
}

func (d *database) wantCompaction() { d.compactionWanted.send() }

// compactNow has each table's lease holder compact it, since only there can a flush be kept from undoing the work.
func (d *database) compactNow(ctx context.Context, tables []int64) error {
	if err := d.flushNow(ctx, tables); err != nil {
		return err
	}
	rows, _ := d.pool.Query(ctx, requestCompactionQuery, tables)
	requests, err := pgx.CollectRows(rows, pgx.RowTo[int64])
	if err != nil {
		return err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), heartbeatInterval)
		defer cancel()
		_, _ = d.pool.Exec(ctx, "DELETE FROM hybrid_store.compactions WHERE id = ANY ($1)", requests) // One that stays is served.
	}()
	for remind := true; ; {
		if remind { // A flush is what takes over the lease of a dead proxy.
			if !d.listening.Load() {
				d.wantFlush()
				d.wantCompaction()
			}
			if _, err := d.pool.Exec(ctx, "NOTIFY hybridproxy, 'wanted'; NOTIFY hybridproxy, 'compact'"); err != nil {
				return err
			}
		}
		var (
			name    string
			failure *string
		)
		changed := d.flushed.next()
		rows, _ := d.pool.Query(ctx, compactionOutcomesQuery, requests)
		unfinished, err := pgx.ForEachRow(rows, []any{&name, &failure}, func() error {
			if failure != nil {
				return pgerr.New(pgerr.SystemError, "could not compact %s: %s", name, *failure)
			}
			return nil
		})
		if err != nil {
			return err
		} else if unfinished.RowsAffected() == 0 {
			return d.publish(ctx)
		}
		select {
		case <-changed:
			remind = false
		case <-time.After(compactionInterval):
			remind = true
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// A compactedTable is the lakewriter.Ledger for one step of compaction. The ledger moves in a transaction that began
// before the first new file was written, and for as long as that is open, clean-up takes none of them for an orphan.
type compactedTable struct {
	*database
	id      int64
	tx      pgx.Tx // Nil until the first Swap.
	release func()
	moved   bool
}

func (t *compactedTable) Location(ctx context.Context) (location string, err error) {
	queryRow := t.pool.QueryRow
	if t.tx != nil {
		queryRow = t.tx.Conn().QueryRow
	}
	err = queryRow(ctx, "SELECT location FROM hybrid_store.ledger WHERE table_id = $1", t.id).Scan(&location)
	if err == nil && location == "" { // The table has been dropped.
		err = lake.ErrOvertaken
	}
	return location, err
}

func (t *compactedTable) Swap(ctx context.Context, next func(string) (string, error)) error {
	if t.tx == nil {
		var free bool
		if err := t.pool.QueryRow(ctx, "SELECT pg_try_advisory_xact_lock(hybrid_store.writing_lock($1))", t.id).Scan(&free); err != nil || !free {
			return cmp.Or(err, errLoading)
		}
		if err := t.begin(ctx); err != nil {
			return err
		}
	}
	for began := time.Now(); ; {
		if err := t.trySwap(ctx, next); !isContention(err) || time.Since(began) > loadPatience || !sleep(ctx, heartbeatInterval) {
			return err
		}
	}
}

func (t *compactedTable) begin(ctx context.Context) error {
	conn, release, err := t.compactionPool.Acquire(ctx)
	if err != nil {
		return err
	}
	tx, err := conn.Begin(ctx)
	if err != nil {
		release()
		return err
	}
	t.tx, t.release = tx, release
	return nil
}

func (t *compactedTable) trySwap(ctx context.Context, next func(string) (string, error)) error {
	t.flushing.Lock()
	defer t.flushing.Unlock()
	base, err := t.Location(ctx)
	if err != nil {
		return err
	}
	compacted, err := next(base)
	if err != nil || compacted == base {
		return err
	}
	err = pgx.BeginFunc(ctx, t.tx, func(savepoint pgx.Tx) error {
		_, err := savepoint.Exec(ctx, "SELECT hybrid_store.swap_version($1, $2, $3)", t.id, base, compacted)
		return err
	})
	if err != nil {
		return err
	}
	crashpoint.CompactionSwapping.Pass()
	if err := t.tx.Commit(ctx); err != nil {
		return err
	}
	crashpoint.CompactionCommitted.Pass()
	t.moved = true
	return nil
}

func (t *compactedTable) close(ctx context.Context) {
	if t.tx != nil {
		_ = t.tx.Rollback(ctx) // It may have committed.
		t.release()
	}
}
