package connpool

import (
	"context"
	"slices"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// A Database runs statements in one database, on the connections of a Pool.
type Database struct {
	pool   *Pool
	target *target
	limits []*Limit
}

// Database returns a way into the database that config names. Unless it is nil, admit may refuse each new connection.
func (p *Pool) Database(config *pgx.ConnConfig, admit func(context.Context, *pgx.Conn) error) *Database {
	return &Database{pool: p, target: &target{config: config, admit: admit}}
}

// Within returns a Database that shares d's connections, and holds one unit of each limit while it uses one.
// It takes them in the order given, which must be the same wherever two limits are used together.
func (d *Database) Within(limits ...*Limit) *Database {
	return &Database{pool: d.pool, target: d.target, limits: limits}
}

// Close closes the unused connections now, and the others when they are released.
func (d *Database) Close() {
	d.pool.mu.Lock()
	d.target.closed = true
	d.pool.mu.Unlock()
	d.pool.closeFree(func(s *slot) bool { return s.target == d.target })
}

// Acquire waits for a connection, which is the caller's until it calls release.
func (d *Database) Acquire(ctx context.Context) (_ *pgx.Conn, release func(), err error) {
	if held, ok := ctx.Value(d.target).(*pgx.Conn); ok {
		return held, func() {}, nil
	}
	var releases []func()
	release = sync.OnceFunc(func() {
		for _, release := range slices.Backward(releases) {
			release()
		}
	})
	for _, limit := range d.limits {
		releaseUnit, err := limit.acquire(ctx, d.target)
		if err != nil {
			release()
			return nil, nil, err
		}
		releases = append(releases, releaseUnit)
	}
	s, err := d.pool.take(ctx, d.target)
	if err != nil {
		release()
		return nil, nil, err
	}
	releases = append(releases, func() { d.pool.giveBack(s) })
	return s.conn, release, nil
}

// AcquireFunc calls use with a connection.
func (d *Database) AcquireFunc(ctx context.Context, use func(*pgx.Conn) error) error {
	conn, release, err := d.Acquire(ctx)
	if err != nil {
		return err
	}
	defer release()
	return use(conn)
}

// Hold is AcquireFunc for code that runs more of the database's statements meanwhile. Under the context that use is
// given they all run on the one connection, so none can wait for a second. Only one goroutine may use that context.
func (d *Database) Hold(ctx context.Context, use func(context.Context, *pgx.Conn) error) error {
	return d.AcquireFunc(ctx, func(conn *pgx.Conn) error { return use(context.WithValue(ctx, d.target, conn), conn) })
}

// Exec is pgx.Conn.Exec.
func (d *Database) Exec(ctx context.Context, sql string, args ...any) (tag pgconn.CommandTag, err error) {
	err = d.AcquireFunc(ctx, func(conn *pgx.Conn) error {
		tag, err = conn.Exec(ctx, sql, args...)
		return err
	})
	return tag, err
}

// QueryRow is pgx.Conn.QueryRow, but the query runs only when the row is scanned.
func (d *Database) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	return rowFunc(func(into ...any) error {
		return d.AcquireFunc(ctx, func(conn *pgx.Conn) error { return conn.QueryRow(ctx, sql, args...).Scan(into...) })
	})
}

type rowFunc func(into ...any) error

func (f rowFunc) Scan(into ...any) error { return f(into...) }

// Query is pgx.Conn.Query. The connection is released when the rows are closed, as pgx.CollectRows and pgx.ForEachRow do.
func (d *Database) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	conn, release, err := d.Acquire(ctx)
	if err != nil {
		return failedRows{err: err}, err
	}
	rows, err := conn.Query(ctx, sql, args...)
	if err != nil {
		rows.Close()
		release()
		return failedRows{err: err}, err
	}
	return heldRows{rows, release}, nil
}

type heldRows struct {
	pgx.Rows
	release func()
}

func (r heldRows) Close() {
	r.Rows.Close()
	r.release()
}

// failedRows has no row, and so needs none of the methods that read one.
type failedRows struct {
	pgx.Rows
	err error
}

func (failedRows) Close()                        {}
func (failedRows) Next() bool                    { return false }
func (failedRows) CommandTag() pgconn.CommandTag { return pgconn.CommandTag{} }
func (r failedRows) Err() error                  { return r.err }
