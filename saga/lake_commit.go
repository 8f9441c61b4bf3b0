package saga

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
)

// longestGathering bounds the time that a flush waits for more commits to serve.
const longestGathering = 50 * time.Millisecond

// A lakeCommit is a saga whose client waits until outside readers can see it.
type lakeCommit struct {
	saga    string
	tables  []int64
	reached chan struct{}
}

// A lobby holds the lake commits of this proxy's clients. One query answers for all of them, and one flush serves all.
type lobby struct {
	mu      sync.Mutex
	waiting map[*lakeCommit]struct{}
	arrival broadcast
	// arrived counts the commits since the last flush began. The next waits until there are as many as expected.
	arrived, expected int
	patientUntil      time.Time
}

// awaitSaga returns when a saga is in the lake, or is found to have changed nothing. It has committed whatever goes
// wrong here, so the wait outlasts errors.
func (d *database) awaitSaga(ctx context.Context, saga string, tables []int64) error {
	commit := &lakeCommit{saga, tables, make(chan struct{})}
	d.lobby.enter(commit)
	defer d.lobby.leave(commit)
	d.wantFlush()
	select {
	case <-commit.reached:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *lobby) enter(commit *lakeCommit) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.waiting == nil {
		l.waiting = map[*lakeCommit]struct{}{}
	}
	l.waiting[commit] = struct{}{}
	l.arrived++
	l.arrival.send()
}

func (l *lobby) leave(commit *lakeCommit) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.waiting, commit)
}

// present returns the commits that wait, once there are any, or nil if ctx ends first.
func (l *lobby) present(ctx context.Context) []*lakeCommit {
	for ctx.Err() == nil {
		l.mu.Lock()
		commits, arrival := slices.Collect(maps.Keys(l.waiting)), l.arrival.next()
		if l.mu.Unlock(); len(commits) > 0 {
			return commits
		}
		select {
		case <-arrival:
		case <-ctx.Done():
		}
	}
	return nil
}

// usher lets commits go as they reach the lake, and asks for flushes while any is left.
func (d *database) usher(ctx context.Context) {
	for commits := d.lobby.present(ctx); commits != nil; commits = d.lobby.present(ctx) {
		flushed := d.flushed.next()
		behind, err := d.pursueSagas(ctx, commits)
		for i, commit := range commits {
			if err == nil && !behind[i] {
				d.lobby.leave(commit)
				close(commit.reached)
			}
		}
		if err != nil || len(behind) > 0 {
			awaitSignal(ctx, flushed, recheckInterval)
		}
	}
}

// pursueSagas returns the positions of the commits that are not in the lake yet.
func (d *database) pursueSagas(ctx context.Context, commits []*lakeCommit) (behind map[int]bool, err error) {
	var (
		positions []int
		sagas     []string
		tables    []int64
		position  int
		table     laggard
		all       laggard
	)
	for i, commit := range commits {
		for _, id := range commit.tables {
			positions, sagas, tables = append(positions, i), append(sagas, commit.saga), append(tables, id)
		}
	}
	behind = map[int]bool{}
	rows, _ := d.pool.Query(ctx, unflushedSagasQuery, positions, sagas, tables, d.proxyID)
	_, err = pgx.ForEachRow(rows, []any{&position, &table.leasedToPeer, &table.unpublished}, func() error {
		behind[position], all = true, all.or(table)
		return nil
	})
	if err == nil && len(behind) > 0 {
		err = d.hasten(ctx, all)
	}
	return behind, err
}

// flushForLobby is a flush that first gives the clients whom the last one released a moment to commit again. They
// would otherwise just miss it, and each commit would wait for two.
func (d *database) flushForLobby(ctx context.Context) error {
	served, began := d.lobby.gather(ctx), time.Now()
	defer func() { d.lobby.expect(served, min(time.Since(began), longestGathering)) }()
	return d.flush(ctx)
}

func (l *lobby) gather(ctx context.Context) (served int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.arrived < l.expected && time.Now().Before(l.patientUntil) && ctx.Err() == nil {
		arrival, patience := l.arrival.next(), time.Until(l.patientUntil)
		l.mu.Unlock()
		awaitSignal(ctx, arrival, patience)
		l.mu.Lock()
	}
	served, l.arrived = l.arrived, 0
	return served
}

func (l *lobby) expect(returning int, patience time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.expected, l.patientUntil = l.arrived+returning, time.Now().Add(patience)
}
