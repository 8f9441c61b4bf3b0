package saga

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/connpool"
)

// errTemplate keeps our objects and connections out of a database that others are copied from.
var errTemplate = errors.New("the database is a template")

// errUnused ends the work in a database while the proxy lives on.
var errUnused = errors.New("the proxy has let go of the database")

// A database is the proxy's work in one Postgres database: watching, flushing, rotating the log and evicting.
type database struct {
	Config
	name       string
	proxyID    string
	watcherPID *atomic.Uint32
	users      int // guarded by Coordinator.mu

	// These share their connections, under the limits of connections.go: pool is for ordinary work, compactionPool for a
	// compaction's transaction, and reservedPool for what waits for no client: replies, logins and the directory.
	pool, compactionPool, reservedPool *connpool.Database
	turns                              *turns

	// life ends, with the cause, when the work must: see incarnation.go.
	life        context.Context
	stop        context.CancelCauseFunc
	incarnation atomic.Int64

	ready    chan struct{} // closed once startErr is known
	startErr error
	over     chan struct{}

	refreshing sync.Mutex
	directory  atomic.Pointer[catalog.Directory]
	links      sync.Map // of *Link

	// The control connection: see watch.go and idle.go.
	listening, unreachable          atomic.Bool
	usedAt, heartbeatAt             moment
	controlWanted, inspectionWanted nudge
	controlTried                    broadcast
	tablesDigest                    string                       // belongs to the goroutine that runs watch
	idleStates                      atomic.Pointer[[]TableState] // nil unless the database is idle

	// Whether the tasks have work: see tasks.go.
	work           broadcast
	becameBusy     nudge
	workAt, busyAt moment
	runningSteps   atomic.Int32
	logState       atomic.Pointer[logState]

	// flushing is held by a flush, and by a compaction while it moves the ledger.
	flushing                                sync.Mutex
	flushWanted, compactionWanted, intruded nudge
	flushed                                 broadcast
	lobby                                   lobby
	unpublished                             atomic.Bool // the public catalog rows may be behind
}

func (c *Coordinator) startDatabase(name string) *database {
	d := &database{
		Config: c.config, name: name, proxyID: c.proxyID, watcherPID: &c.watcherPID, turns: c.connections.control,
		ready: make(chan struct{}), over: make(chan struct{}), controlWanted: newNudge(), inspectionWanted: newNudge(),
		flushWanted: newNudge(), compactionWanted: newNudge(), intruded: newNudge(), becameBusy: newNudge(),
	}
	d.Log = d.Log.With().Str("database", name).Logger()
	d.reservedPool = c.connections.pool.Database(poolConfig(d.Postgres, name).ConnConfig, d.requireIncarnation)
	d.pool = d.reservedPool.Within(connpool.NewLimit(c.connections.workPerDatabase), c.connections.work)
	d.compactionPool = d.reservedPool.Within(c.connections.compactions)
	d.life, d.stop = context.WithCancelCause(c.ctx)
	go d.run(d.life)
	return d
}

func (d *database) run(ctx context.Context) {
	defer close(d.over)
	defer d.reservedPool.Close()
	var workers sync.WaitGroup
	defer workers.Wait()
	d.stop(d.watch(ctx, func(err error) {
		defer close(d.ready)
		if err != nil {
			d.startErr = err
			d.stop(err) // Whoever tries again must find that this start is over.
			return
		}
		for _, t := range d.tasks() {
			workers.Go(func() { d.repeat(ctx, t) })
		}
		workers.Go(func() { d.usher(ctx) })
		workers.Go(func() { d.awaitIntrusions(ctx) })
	}))
}

func (d *database) awaitReady(ctx context.Context) error {
	select {
	case <-d.ready:
		return d.startErr
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (d *database) isOver() bool { return d.life.Err() != nil }

// wasInterrupted reports whether the work has ended while the database still needs it.
func (d *database) wasInterrupted() bool { return errors.Is(context.Cause(d.life), errNewIncarnation) }

// isWorking reports whether it has started, and has hybrid tables.
func (d *database) isWorking() bool { return d.directory.Load() != nil && !d.isEmpty() && !d.isOver() }

func (d *database) isEmpty() bool {
	directory := d.directory.Load()
	return directory != nil && len(directory.Names) == 0
}

func (d *database) close() {
	d.stop(nil)
	<-d.over
}
