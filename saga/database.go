package saga

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/rs/zerolog"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// errTemplate keeps our objects and connections out of a database that others are copied from.
var errTemplate = errors.New("the database is a template")

// A database is the proxy's work in one Postgres database: watching, flushing, rotating the log and evicting.
type database struct {
	Config
	name    string
	proxyID string
	pool    *pgxpool.Pool
	users   int // guarded by Coordinator.mu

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

	// flushing is held by a flush, and by a compaction while it moves the ledger.
	flushing         sync.Mutex
	compactionWanted chan struct{}
	flushWanted      chan struct{}
	flushed          broadcast
	lobby            lobby
	unpublished      atomic.Bool // the public catalog rows may be behind
}

// poolConfig gives the proxy's own connections the same behaviour on any server. With the last two settings they fire
// no trigger, and pass every guard.
func poolConfig(base *pgxpool.Config, name string) *pgxpool.Config {
	config := base.Copy()
	config.MaxConns, config.MaxConnIdleTime, config.HealthCheckPeriod = 12, 5*time.Second, 2*time.Second
	config.ConnConfig.Database = name
	maps.Copy(config.ConnConfig.RuntimeParams, map[string]string{
		"application_name": "hybridproxy", "client_encoding": "UTF8", "search_path": "pg_catalog, pg_temp",
		"default_transaction_isolation": "read committed", "default_transaction_read_only": "off",
		"default_table_access_method": "heap", "synchronous_commit": "on", "jit": "off", "role": "none",
		"statement_timeout": "0", "lock_timeout": "0", "idle_session_timeout": "0",
		"session_replication_role": "replica", "hybrid.internal": "on", "hybrid.as_of": "", "hybrid.branch": "",
	})
	return config
}

func startDatabase(ctx context.Context, name, proxyID string, config Config) *database {
	config.Log = config.Log.With().Str("database", name).Logger()
	d := &database{
		Config: config, name: name, proxyID: proxyID,
		ready: make(chan struct{}), over: make(chan struct{}), flushWanted: make(chan struct{}, 1), compactionWanted: make(chan struct{}, 1),
	}
	d.life, d.stop = context.WithCancelCause(ctx)
	go d.run(d.life)
	return d
}

func (d *database) run(ctx context.Context) {
	defer close(d.over)
	defer d.stop(nil)
	var control *pgx.Conn
	config := poolConfig(d.Postgres, d.name)
	config.AfterConnect = d.requireIncarnation
	if d.pool, d.startErr = pgxpool.NewWithConfig(ctx, config); d.startErr == nil {
		defer d.pool.Close()
		control, d.startErr = d.connectControl(ctx)
	}
	close(d.ready)
	if d.startErr != nil {
		return
	}
	var workers sync.WaitGroup
	workers.Go(func() { d.repeat(ctx, "flush", d.FlushInterval, d.flushWanted, d.flushForLobby) })
	workers.Go(func() { d.usher(ctx) })
	workers.Go(func() { d.repeat(ctx, "log rotation", time.Second, nil, (&rotator{database: d}).step) })
	workers.Go(func() { d.repeat(ctx, "eviction", min(d.FlushInterval, time.Second), nil, newEvictor(d).step) })
	workers.Go(func() { d.repeat(ctx, "backlog", backlogInterval, nil, d.markBacklogs) })
	workers.Go(func() { d.repeat(ctx, "watch for outside writers", intrusionInterval, nil, d.undoIntrusions) })
	workers.Go(func() { d.repeat(ctx, "compaction", compactionInterval, d.compactionWanted, newCompactor(d).step) })
	d.stop(d.watch(ctx, control))
	workers.Wait()
}

// repeat runs a step at an interval and when woken, while there are hybrid tables. It logs an error once, not each time.
func (d *database) repeat(ctx context.Context, task string, interval time.Duration, wake <-chan struct{}, step func(context.Context) error) {
	// Tasks that are out of step can share one connection.
	timer := time.NewTimer(interval + rand.N(min(interval, time.Second)))
	defer timer.Stop()
	failing := false
	for {
		if !d.isEmpty() || d.unpublished.Load() {
			err := step(ctx)
			if ctx.Err() == nil && (err != nil) != failing {
				failing = err != nil
				d.logChange(err).Str("task", task).Send()
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
			timer.Reset(interval)
		case <-wake:
		}
	}
}

func (d *database) logChange(err error) *zerolog.Event {
	if err != nil {
		return d.Log.Warn().Err(err).Str(zerolog.MessageFieldName, "failing, and will be tried again")
	}
	return d.Log.Info().Str(zerolog.MessageFieldName, "working again")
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
