package experiment

import (
	"context"
	"embed"
	"fmt"
	"net/url"
	"strings"
	"text/template"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"
)

var (
	//go:embed sql
	sqlFiles embed.FS
	scripts  = template.Must(template.New("").Option("missingkey=error").ParseFS(sqlFiles, "sql/*.sql"))
)

type values = map[string]any

// script returns a file of the folder sql, filled in.
func script(name string, with values) string {
	var text strings.Builder
	if err := scripts.ExecuteTemplate(&text, name+".sql", with); err != nil {
		panic(err) // The files are ours.
	}
	return text.String()
}

// A route is the way from the clients to a database.
type route bool

const direct, proxied route = false, true

// A database is one on the site, with the way to it and the settings of its sessions.
type database struct {
	name    string
	route   route
	options string
}

func (d database) by(r route) database {
	d.route = r
	return d
}

func (d database) with(setting string) database {
	d.options += " -c " + setting
	return d
}

// using is the access method of its tables. Those that are reached directly are plain.
func (d database) using() string {
	if d.route == proxied {
		return "hybrid"
	}
	return "heap"
}

// newDatabase makes an empty one, which lasts as long as the trial.
func (t *trial) newDatabase(r route) database {
	name, err := t.site.NewDatabase(t.ctx)
	if err == nil {
		ctx := t.ctx
		t.undo.add(func() {
			if err := t.site.DropDatabase(ctx, name); err != nil {
				t.say("  cannot drop database %s: %v", name, err)
			}
		})
	}
	t.ok(err)
	return database{name: name, route: r}
}

func (t *trial) url(d database) *url.URL {
	text := t.site.Direct(d.name)
	if d.route == proxied && t.proxy != nil {
		text = t.proxy.URL(d.name)
	}
	address, _ := url.Parse(text) // The site made it.
	return address
}

func (t *trial) dial(d database) (*pgx.Conn, error) {
	config, err := pgx.ParseConfig(t.url(d).String())
	if err != nil {
		return nil, err
	}
	config.RuntimeParams["options"] += d.options
	return pgx.ConnectConfig(t.ctx, config)
}

// connect opens a connection for each client, taking the databases in turn. They last as long as the trial's scope.
func (t *trial) connect(clients int, databases ...database) []*pgx.Conn {
	const loginsAtOnce = 8
	conns := make([]*pgx.Conn, clients)
	var logins errgroup.Group
	logins.SetLimit(loginsAtOnce)
	for i := range conns {
		logins.Go(func() (err error) {
			conns[i], err = t.dial(databases[i%len(databases)])
			return err
		})
	}
	t.ok(logins.Wait())
	t.undo.add(func() {
		for _, conn := range conns {
			if conn != nil {
				_ = conn.Close(context.Background())
			}
		}
	})
	return conns
}

// session lends a connection of its own.
func (t *trial) session(d database, use func(*pgx.Conn) error) {
	if conn, err := t.dial(d); t.ok(err) {
		t.ok(use(conn))
		_ = conn.Close(context.Background())
	}
}

// exec runs each piece of SQL in a transaction of its own.
func (t *trial) exec(d database, sql ...string) {
	t.session(d, func(conn *pgx.Conn) error {
		for _, piece := range sql {
			if _, err := conn.Exec(t.ctx, piece); err != nil {
				return fmt.Errorf("%.60s: %w", piece, err)
			}
		}
		return nil
	})
}

// column returns the values of a query that has one column.
func column[T any](t *trial, d database, query string, args ...any) (all []T) {
	t.session(d, func(conn *pgx.Conn) (err error) {
		rows, _ := conn.Query(t.ctx, query, args...)
		all, err = pgx.CollectRows(rows, pgx.RowTo[T])
		return err
	})
	return all
}

// value returns the one value of a query.
func value[T any](t *trial, d database, query string, args ...any) (one T) {
	t.session(d, func(conn *pgx.Conn) error { return conn.QueryRow(t.ctx, query, args...).Scan(&one) })
	return one
}

// rest leaves Postgres no work from building a fixture, which would fall on whoever is timed first.
func (t *trial) rest(d database) { t.exec(d.by(direct), "VACUUM ANALYZE", "CHECKPOINT") }

func (t *trial) tablesOf(d database) []string {
	return column[string](t, d, "SELECT quote_ident(tablename) FROM pg_tables WHERE schemaname = 'public'")
}

// makeHybrid converts every table of a database, and keeps all its rows resident.
func (t *trial) makeHybrid(d database) {
	for _, table := range t.tablesOf(d.by(direct)) {
		t.exec(d.by(proxied), "ALTER TABLE "+table+" SET ACCESS METHOD hybrid", "ALTER TABLE "+table+" SET (hybrid.resident_rows = -1)")
	}
	t.exec(d.by(proxied), "CALL hybrid.compact()")
}
