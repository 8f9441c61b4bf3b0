package saga

import (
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
)

// An evictor keeps this proxy's tables within their limits.
type evictor struct {
	*database
	restUntil  map[int64]time.Time
	unvacuumed map[int64]int64
}

func newEvictor(d *database) *evictor {
	return &evictor{database: d, restUntil: map[int64]time.Time{}, unvacuumed: map[int64]int64{}}
}

func (v *evictor) step(ctx context.Context) error {
	evictions, err := v.evictions(ctx, nil, backgroundPatience)
	for _, e := range evictions {
		if time.Now().Before(v.restUntil[e.tableID]) {
			continue
		}
		began := time.Now()
		const undefinedTable = "42P01" // It was renamed or dropped before its vacuum.
		if failure := v.trim(ctx, e); !isContention(failure) && !hasCode(failure, undefinedTable) {
			err = errors.Join(err, failure)
		}
		v.restUntil[e.tableID] = time.Now().Add(min(restFactor*(time.Since(began)-e.moving), longestRest))
	}
	return err
}

func (v *evictor) trim(ctx context.Context, e *eviction) error {
	// Waiting behind a long transaction would only hold up the short ones that queue behind us.
	if blockers, err := e.blockers(ctx, backgroundPatience); err != nil || blockers != "" {
		return err
	}
	evicted, _, err := e.run(ctx, e.limit)
	// Autovacuum alone would let the head grow for a minute at a time.
	if v.unvacuumed[e.tableID] += evicted; err == nil && v.unvacuumed[e.tableID] > max(e.limit/5, 5000) {
		v.unvacuumed[e.tableID] = 0
		_, err = v.pool.Exec(ctx, "VACUUM (SKIP_LOCKED, TRUNCATE false) "+e.table)
	}
	return err
}
