package saga

import (
	"cmp"
	"context"
	"errors"
	"time"
)

const (
	backgroundPatience = time.Second
	// A table rests this many times as long as it took to search and vacuum. That work grows with the head, which an old
	// snapshot keeps from shrinking.
	restFactor  = 20
	longestRest = 10 * time.Second
	// obstacleInterval is how often an idle database is asked whether DDL has let a table's rows leave.
	obstacleInterval = time.Minute
)

// An evictor keeps this proxy's tables within their limits.
type evictor struct {
	*database
	tables map[int64]*trimming
	// obstructedAt is when the last step found a table whose definition keeps its rows resident.
	obstructedAt time.Time
	// unfinished says that it left a table that may be over its limit.
	unfinished bool
}

// A trimming is what the evictor remembers of a table.
type trimming struct {
	// doneAt is the stamp at which the table had nothing more to evict. It is not counted again until that changes.
	doneAt     string
	restUntil  time.Time
	obstructed bool
	unvacuumed int64
}

func newEvictor(d *database) *evictor { return &evictor{database: d, tables: map[int64]*trimming{}} }

func (v *evictor) isDue() bool {
	return v.unfinished || !v.obstructedAt.IsZero() && time.Since(v.obstructedAt) > obstacleInterval
}

func (v *evictor) step(ctx context.Context) error {
	evictions, err := v.evictions(ctx, nil, backgroundPatience)
	v.obstructedAt, v.unfinished = time.Time{}, false
	for _, e := range evictions {
		table := cmp.Or(v.tables[e.tableID], &trimming{})
		v.tables[e.tableID] = table
		if table.doneAt == e.stamp {
			continue
		}
		if began := time.Now(); began.After(table.restUntil) {
			const undefinedTable = "42P01" // It was renamed or dropped before its vacuum.
			if failure := table.trim(ctx, e); !isContention(failure) && !hasCode(failure, undefinedTable) {
				err = errors.Join(err, failure)
			}
			table.restUntil = time.Now().Add(min(restFactor*(time.Since(began)-e.moving), longestRest))
		}
		if table.obstructed {
			v.obstructedAt = time.Now()
		} else if table.doneAt != e.stamp {
			v.unfinished = true
		}
	}
	return err
}

func (t *trimming) trim(ctx context.Context, e *eviction) error {
	// Waiting behind a long transaction would only hold up the short ones that queue behind us.
	if blockers, err := e.blockers(ctx, backgroundPatience); err != nil || blockers != "" {
		return err
	}
	evicted, reason, err := e.run(ctx, e.limit)
	t.unvacuumed += evicted
	t.obstructed = reason != ""
	if err != nil || t.obstructed {
		return err
	}
	if !e.deferred {
		t.doneAt = e.stamp
	}
	// Autovacuum alone would let the head grow for a minute at a time.
	if t.unvacuumed > max(e.limit/5, 5000) {
		t.unvacuumed = 0
		_, err = e.pool.Exec(ctx, "VACUUM (SKIP_LOCKED, TRUNCATE false) "+e.table)
	}
	return err
}
