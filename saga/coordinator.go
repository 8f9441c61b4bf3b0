package saga

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/rs/zerolog"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/lakewriter"
)

// Config is what a Coordinator works with.
type Config struct {
	// Postgres connects as a superuser. Other databases are reached with the same settings.
	Postgres *pgxpool.Config
	// MaxConnections bounds the Coordinator's connections to all databases together. It is at least 7, or 0 for 16.
	MaxConnections int
	Lake           *lake.Lake
	Writer         lakewriter.Writer
	// NewTables holds LIKE patterns. A table whose "schema.name" matches one is hybrid from its creation.
	NewTables []string
	// ResidentRows is the limit for a table that sets none. Negative means none.
	ResidentRows  int64
	FlushInterval time.Duration
	// Once a table has more than MaxBacklog changes to flush, its writers wait, and fail after BacklogWait.
	MaxBacklog  int64
	BacklogWait time.Duration
	// Retention is how long a version stays readable once it is superseded.
	Retention time.Duration
	// TempDir takes what does not fit in memory.
	TempDir string
	Log     zerolog.Logger
}

// A Coordinator does one proxy's share of the work, in every database of a server.
type Coordinator struct {
	config  Config
	proxyID string
	ctx     context.Context
	stop    context.CancelFunc
	janitor sync.WaitGroup

	connections *connections
	// watcherPID is the backend of watchServer, or 0 while it has none.
	watcherPID atomic.Uint32

	mu        sync.Mutex
	databases map[string]*database
	// released holds when each database was let go for a client's DDL.
	released map[string]time.Time
}

const (
	janitorInterval   = 5 * time.Second
	discoveryInterval = time.Minute
)

// Start prepares the database that Config.Postgres names, and resumes work wherever there are hybrid tables.
func Start(ctx context.Context, config Config) (*Coordinator, error) {
	connections, err := newConnections(config.MaxConnections)
	if err != nil {
		return nil, err
	}
	c := &Coordinator{config: config, proxyID: uuid.NewString(), connections: connections, databases: map[string]*database{}, released: map[string]time.Time{}}
	c.ctx, c.stop = context.WithCancel(context.WithoutCancel(ctx))
	c.janitor.Go(c.watchServer)
	home, err := c.acquire(ctx, config.Postgres.ConnConfig.Database)
	if err == nil {
		err = home.requireGuard(ctx)
		c.release(home)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	c.janitor.Go(c.keepHouse)
	c.janitor.Go(func() {
		for ok := true; ok; ok = sleep(c.ctx, janitorInterval) {
			_ = config.Lake.Beat(c.ctx) // Housekeeping reports a Postgres that is out of reach.
		}
	})
	c.janitor.Go(c.cleanUp)
	return c, nil
}

// Close stops all work. What is left in the log waits for the next proxy. Every Link must be closed first.
func (c *Coordinator) Close() {
	c.stop()
	c.janitor.Wait()
	for _, d := range c.running() {
		d.close()
	}
	c.connections.pool.Close()
}

func (c *Coordinator) running() []*database {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Values(c.databases))
}

// Prepare makes a database ready for hybrid tables.
func (c *Coordinator) Prepare(ctx context.Context, name string) error {
	d, err := c.acquire(ctx, name)
	if err == nil {
		c.release(d)
	}
	return err
}

// Vacate closes the proxy's connections to a database as its last client leaves, so that it can be dropped or copied.
// Postgres waits a few seconds for that.
func (c *Coordinator) Vacate(name string) {
	c.mu.Lock()
	c.released[name] = time.Now()
	c.mu.Unlock()
	c.closeUnused(name)
}

// acquire returns a running database, which stays so until release.
func (c *Coordinator) acquire(ctx context.Context, name string) (*database, error) {
	c.mu.Lock()
	d := c.databases[name]
	fresh := d == nil || d.isOver()
	if fresh {
		if d != nil {
			c.janitor.Go(d.close)
		}
		d = c.startDatabase(name)
		c.databases[name] = d
	}
	d.users++
	c.mu.Unlock()
	if err := d.awaitReady(ctx); err != nil {
		c.release(d)
		return nil, err
	}
	// While it was idle, it may have been dropped and made again, or Postgres restarted. Connecting finds that out.
	d.freshDirectory(ctx)
	if d.isOver() && !fresh {
		c.release(d)
		return c.acquire(ctx, name)
	}
	return d, nil
}

func (c *Coordinator) release(d *database) {
	c.mu.Lock()
	d.users--
	_, vacating := c.released[d.name]
	c.mu.Unlock()
	if vacating {
		c.closeUnused(d.name)
	}
}

func (c *Coordinator) closeUnused(name string) {
	c.mu.Lock()
	d := c.databases[name]
	unused := d != nil && d.users == 0
	if unused {
		delete(c.databases, name)
	}
	c.mu.Unlock()
	if unused {
		d.stop(errUnused)
		d.close()
	}
}

func (c *Coordinator) keepHouse() {
	var discovered time.Time
	for ok := true; ok; ok = sleep(c.ctx, janitorInterval) {
		var err error
		for _, name := range c.tidy() {
			err = errors.Join(err, c.resume(name))
		}
		if err != nil || time.Since(discovered) > discoveryInterval {
			discovered = time.Time{}
			if err = c.discover(); err == nil {
				discovered = time.Now()
			}
		}
		if err != nil && c.ctx.Err() == nil {
			c.config.Log.Warn().Err(err).Msg("housekeeping failed, and will be tried again")
		}
	}
}

// tidy closes the databases that have neither clients nor hybrid tables. It returns those that were interrupted, or
// vacated a while ago.
func (c *Coordinator) tidy() (due []string) {
	var idle []string
	c.mu.Lock()
	for name, d := range c.databases {
		if d.isOver() || d.isEmpty() {
			idle = append(idle, name)
		}
		if d.wasInterrupted() {
			due = append(due, name)
		}
	}
	for name, at := range c.released {
		if time.Since(at) > janitorInterval {
			due = append(due, name)
			delete(c.released, name)
		}
	}
	c.mu.Unlock()
	for _, name := range idle {
		c.closeUnused(name)
	}
	return due
}

// discover finds hybrid tables that no client of this proxy has visited, whose own proxy may have died.
func (c *Coordinator) discover() error {
	var names []string
	err := c.visit(c.ctx, c.config.Postgres.ConnConfig.Database, func(conn *pgx.Conn) (err error) {
		rows, _ := conn.Query(c.ctx, databasesQuery)
		names, err = pgx.CollectRows(rows, pgx.RowTo[string])
		return err
	})
	if err != nil {
		return err
	}
	for _, name := range names {
		if err := c.resume(name); err != nil && c.ctx.Err() == nil {
			c.config.Log.Warn().Err(err).Str("database", name).Msg("cannot look for hybrid tables")
		}
	}
	return c.config.Lake.Sweep(c.ctx)
}

// resume starts work in a database if hybridproxy was ever used there. It installs nothing in the others.
func (c *Coordinator) resume(name string) error {
	c.mu.Lock()
	_, vacated := c.released[name]
	running := c.databases[name] != nil && !c.databases[name].isOver()
	c.mu.Unlock()
	if running || vacated {
		return nil
	}
	var used bool
	err := c.visit(c.ctx, name, func(conn *pgx.Conn) (err error) {
		used, err = catalog.Exists(c.ctx, conn)
		return err
	})
	if isMissingDatabase(err) {
		return unpublish(c.ctx, c.config.Lake, name)
	} else if err != nil || !used {
		return err
	}
	return c.Prepare(c.ctx, name)
}
