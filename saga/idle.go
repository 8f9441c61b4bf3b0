package saga

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// A database with no work and no recent statement is idle. The proxy has no connection to it, and no row among its
// proxies, so no other proxy waits for this one or leaves it a lease. A statement ends that, and so does work that is
// found when the server's statistics show that someone else has been there: see server.go.

const (
	// idleAfter spares a client that pauses the cost of a new control connection, and of new plans.
	idleAfter = 10 * time.Second
	// soonestIdle takes its place when connections are short. By then no eviction would wait for the last statement.
	soonestIdle = heartbeatInterval + stalePlanTimeout
)

// freshDirectory returns a directory that a statement may be planned by.
func (d *database) freshDirectory(ctx context.Context) *catalog.Directory {
	d.usedAt.set(time.Now())
	if !d.mayPlan() {
		d.awaitControl(ctx)
	}
	return d.directory.Load()
}

// mayPlan reports whether a statement can go ahead without waiting for a control connection. Where no table has stubs,
// a recent heartbeat is enough: no row leaves until the proxy has answered it with another. If Postgres refuses the
// proxy, clients go on, and the guard fails a statement that the directory has misled.
func (d *database) mayPlan() bool {
	return d.listening.Load() || d.unreachable.Load() || d.heartbeatAt.age() < leaseDuration/2 && len(d.directory.Load().ColdTables) == 0
}

func (d *database) awaitControl(ctx context.Context) {
	tried := d.controlTried.next()
	if d.mayPlan() {
		return
	}
	d.controlWanted.send()
	if d.turns.claimReport() {
		d.Log.Warn().Msg("statements are waiting, as more databases are in use than there are control connections: raise --max-postgres-connections")
	}
	select {
	case <-tried:
	case <-d.life.Done():
	case <-ctx.Done():
	}
}

func (d *database) mayIdle(own *turn) bool {
	quiet := d.usedAt.age()
	return !d.isBusy() && (quiet > idleAfter || own.isWanted() && quiet > soonestIdle)
}

// withdraw makes the database idle, if it may be. It runs when the proxy has stopped listening.
func (d *database) withdraw(ctx context.Context, own *turn) (idle bool, err error) {
	if !d.mayIdle(own) {
		return false, nil
	}
	// A statement sets usedAt before it reads heartbeatAt. So it either waits, or is seen here.
	d.heartbeatAt.forget()
	if err := d.inspect(ctx); err != nil || !d.mayIdle(own) {
		return false, err
	}
	_, err = d.pool.Exec(ctx, withdrawQuery, d.proxyID)
	return err == nil, err
}

// rest returns when an idle database needs a control connection.
func (d *database) rest(ctx context.Context) {
	defer d.idleStates.Store(nil)
	for !d.isBusy() {
		select {
		case <-ctx.Done():
			return
		case <-d.controlWanted:
			return
		case <-d.becameBusy:
		case <-d.inspectionWanted:
			if d.pool.Hold(ctx, func(ctx context.Context, _ *pgx.Conn) error { return d.inspect(ctx) }) != nil {
				return // Connecting finds out whether the database is gone, refused, or just out of reach.
			}
		}
	}
}

// inspect looks for work, and keeps the tables' states for as long as there is none. It writes nothing, or the proxies
// would keep waking each other.
func (d *database) inspect(ctx context.Context) error {
	if err := d.findWork(ctx); err != nil || d.isBusy() {
		return err
	}
	states, err := d.tables(ctx)
	if err == nil {
		d.idleStates.Store(&states)
	}
	return err
}

// A logState spares the tasks that look after the log a query, and the connection for it, while it is small.
type logState struct {
	bytes int64
	// hasOldSegments says that a segment other than the current one has rows, and holdsWriters that some table is backlogged.
	hasOldSegments, holdsWriters bool
}

func (d *database) findWork(ctx context.Context) error {
	var (
		unfinished, compactionAsked bool
		digest                      string
		log                         logState
	)
	err := d.pool.QueryRow(ctx, findWorkQuery, leaseDuration, d.proxyID).
		Scan(&unfinished, &compactionAsked, &digest, &log.bytes, &log.hasOldSegments, &log.holdsWriters)
	if err != nil {
		return err
	}
	d.logState.Store(&log)
	if unfinished || log.holdsWriters || digest != d.tablesDigest {
		d.tablesDigest = digest
		d.noteWork()
	}
	if compactionAsked {
		d.wantCompaction()
	}
	return nil
}
