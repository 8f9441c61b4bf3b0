package rig

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

// patience turns a hang into a failure. It is no measure of speed.
func patience() time.Duration { return Size(10*time.Minute, time.Hour) }

// T is the part of a test that a Conn needs, which a property test has too.
type T interface {
	require.TestingT
	Helper()
	Cleanup(func())
}

// A Conn is a client's connection, which fails its test if it breaks.
type Conn struct {
	*pgconn.PgConn
	URL string
	// Notices holds the text of those received so far.
	Notices []string
	t       T
}

// Connect opens a connection that closes when the test ends.
func Connect(t T, url string) *Conn {
	t.Helper()
	c := &Conn{URL: url, t: t}
	config, err := pgconn.ParseConfig(url)
	require.NoError(t, err)
	config.OnNotice = func(_ *pgconn.PgConn, notice *pgconn.Notice) {
		c.Notices = append(c.Notices, strings.TrimSpace(notice.Message+" "+notice.Detail))
	}
	c.PgConn, err = pgconn.ConnectConfig(context.Background(), config)
	require.NoError(t, err)
	t.Cleanup(c.Close)
	return c
}

// Again opens another connection like this one.
func (c *Conn) Again() *Conn { return Connect(c.t, c.URL) }

// Database returns the name of the connection's database.
func (c *Conn) Database() string { return c.Value("SELECT current_database()") }

// Major returns the server's major version.
func (c *Conn) Major() int { return c.Int("SHOW server_version_num") / 10_000 }

// Close may be called twice.
func (c *Conn) Close() { _ = c.PgConn.Close(context.Background()) }

func (c *Conn) attempt(send func(context.Context, *Outcome) error) (o Outcome) {
	ctx, cancel := context.WithTimeout(context.Background(), patience())
	defer cancel()
	if err := send(ctx, &o); err != nil {
		var answered bool
		if o.Err, answered = errors.AsType[*pgconn.PgError](err); !answered {
			o.Err = &pgconn.PgError{Code: Broken, Message: err.Error()}
		}
	}
	o.Status = c.TxStatus()
	return o
}

// Run sends a query string by the simple protocol. Any goroutine may call it.
func (c *Conn) Run(sql string) Outcome {
	return c.attempt(func(ctx context.Context, o *Outcome) error {
		results := c.Exec(ctx, sql)
		for results.NextResult() {
			_ = o.read(results.ResultReader()) // Close returns it again.
		}
		return results.Close()
	})
}

// RunBound sends one statement by the extended protocol, with parameters as text.
func (c *Conn) RunBound(sql string, binaryResult bool, parameters ...string) Outcome {
	values, format := make([][]byte, len(parameters)), int16(0)
	for i, parameter := range parameters {
		values[i] = []byte(parameter)
	}
	if binaryResult {
		format = 1
	}
	return c.attempt(func(ctx context.Context, o *Outcome) error {
		return o.read(c.ExecParams(ctx, sql, values, nil, nil, []int16{format}))
	})
}

// CopyIn runs a COPY FROM STDIN.
func (c *Conn) CopyIn(sql, data string) Outcome {
	return c.attempt(func(ctx context.Context, o *Outcome) error {
		tag, err := c.CopyFrom(ctx, strings.NewReader(data), sql)
		o.Results = []Result{{Tag: tag.String()}}
		return err
	})
}

// CopyOut runs a COPY TO STDOUT. Each line is a row.
func (c *Conn) CopyOut(sql string) Outcome {
	return c.attempt(func(ctx context.Context, o *Outcome) error {
		var data bytes.Buffer
		tag, err := c.CopyTo(ctx, &data, sql)
		if err == nil {
			o.Results = []Result{{Tag: tag.String(), Rows: strings.Split(data.String(), "\n")}}
		}
		return err
	})
}

// Must runs a query string that has to succeed, and returns its last statement's rows.
func (c *Conn) Must(sql string, args ...any) []string {
	c.t.Helper()
	if len(args) > 0 {
		sql = fmt.Sprintf(sql, args...)
	}
	o := c.Run(sql)
	require.Nil(c.t, o.Err, "%s\n%s", sql, o)
	return o.Rows()
}

// Value returns the one row of a query.
func (c *Conn) Value(sql string, args ...any) string {
	c.t.Helper()
	rows := c.Must(sql, args...)
	require.Len(c.t, rows, 1, sql)
	return rows[0]
}

// Int returns the one integer of a query.
func (c *Conn) Int(sql string, args ...any) int {
	c.t.Helper()
	value, err := strconv.Atoi(c.Value(sql, args...))
	require.NoError(c.t, err)
	return value
}

// Fails runs a query string that has to fail with that SQLSTATE.
func (c *Conn) Fails(code, sql string) *pgconn.PgError {
	c.t.Helper()
	o := c.Run(sql)
	require.Equal(c.t, code, o.Code(), "%s\n%s", sql, o)
	return o.Err
}

// Await returns once a query of one boolean is true.
func (c *Conn) Await(sql string, args ...any) {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience())
	defer cancel()
	require.NoError(c.t, child.Poll(ctx, func() (bool, error) { return c.Value(sql, args...) == "t", nil }), sql)
}

// Background sends a query string, and returns what waits for its outcome.
func (c *Conn) Background(sql string) (wait func() Outcome) {
	outcome := make(chan Outcome, 1)
	go func() { outcome <- c.Run(sql) }()
	return func() Outcome { return <-outcome }
}

// AwaitBlocked returns once another connection's backend waits for a lock.
func (c *Conn) AwaitBlocked(other *Conn) {
	c.t.Helper()
	c.Await("SELECT cardinality(pg_blocking_pids(%d)) > 0", other.PID())
}

// Login returns the error of a login, if it has one.
func Login(url string) error {
	conn, err := pgconn.Connect(context.Background(), url)
	if err != nil {
		return err
	}
	return conn.Close(context.Background())
}
