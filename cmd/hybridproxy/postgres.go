package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/rs/zerolog"

	"github.com/hybridproxy/hybridproxy/internal/connpool"
	"github.com/hybridproxy/hybridproxy/internal/primary"
)

const (
	connectTimeout = 10 * time.Second
	oldestPostgres = 150000
	// leastConnections is two for the Iceberg catalog and logins, and the seven that a saga.Coordinator needs.
	leastConnections   = 9
	defaultConnections = 20
)

// shareConnections divides --max-postgres-connections between the pool that connect opens and the saga.Coordinator.
func shareConnections(most int, config *pgconn.Config) (home, sagas int, err error) {
	if len(primary.Addresses(config)) > 1 {
		most-- // Each host is asked whether it is the primary.
	}
	if most < leastConnections {
		return 0, 0, fmt.Errorf("--max-postgres-connections must be at least %d when --postgres names several hosts", leastConnections+1)
	}
	home = max(2, most/5)
	return home, most - home, nil
}

// connect opens a pool on the database that holds the Iceberg catalog, and checks that the server will do.
// The pool, and whatever copies its configuration, follows the primary until disconnect.
func connect(ctx context.Context, url string, log zerolog.Logger) (_ *pgxpool.Pool, disconnect func(), err error) {
	return connectWithin(ctx, url, defaultConnections, log)
}

// connectWithin is connect, for a pool that takes its share of that many connections.
func connectWithin(ctx context.Context, url string, maxConnections int, log zerolog.Logger) (_ *pgxpool.Pool, disconnect func(), err error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil { // It may quote the password.
		return nil, nil, errors.New("--postgres is not a connection string; give postgres://USER:PASSWORD@HOST:PORT/DATABASE")
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = connectTimeout
	}
	if config.ConnConfig.Database == "" {
		config.ConnConfig.Database = config.ConnConfig.User
	}
	home, _, err := shareConnections(maxConnections, &config.ConnConfig.Config)
	if err != nil {
		return nil, nil, err
	}
	config.MaxConns, config.MaxConnIdleTime, config.HealthCheckPeriod = int32(min(home, math.MaxInt32)), 10*time.Second, 5*time.Second
	connpool.DisableTimeouts(&config.ConnConfig.Config)
	config.ConnConfig.RuntimeParams["application_name"] = "hybridproxy"
	config.ConnConfig.RuntimeParams["default_transaction_isolation"] = "read committed"
	config.ConnConfig.RuntimeParams["default_table_access_method"] = "heap"
	config.ConnConfig.RuntimeParams["synchronous_commit"] = "on"
	follower, err := primary.Follow(ctx, &config.ConnConfig.Config, log)
	if err != nil {
		return nil, nil, fmt.Errorf("none of the hosts in --postgres answers as a primary: %w", err)
	}
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		follower.Close()
		return nil, nil, err
	}
	disconnect = func() {
		pool.Close()
		follower.Close()
	}
	var (
		version            int
		superuser, standby bool
	)
	err = pool.QueryRow(ctx, "SELECT current_setting('server_version_num')::integer, current_setting('is_superuser')::boolean, pg_is_in_recovery()").
		Scan(&version, &superuser, &standby)
	switch {
	case err != nil:
		err = fmt.Errorf("cannot reach Postgres: %w; check that it runs, and the host, user and password in --postgres", err)
	case version < oldestPostgres:
		err = fmt.Errorf("the server is Postgres %d; point --postgres at version 15 or later", version/10000)
	case !superuser:
		err = fmt.Errorf("role %q cannot create an access method or an event trigger; give --postgres a superuser", config.ConnConfig.User)
	case standby:
		err = errors.New("the server is a standby; point --postgres at the primary")
	default:
		return pool, disconnect, nil
	}
	disconnect()
	return nil, nil, err
}

// verifiers returns what looks up a role's SCRAM verifier. It compares bytes, since a client may send any.
func verifiers(pool *pgxpool.Pool) func(ctx context.Context, role string) (string, error) {
	const query = `SELECT coalesce(min(rolpassword), '') FROM pg_authid WHERE namesend(rolname) = substr($1::bytea, 1, 63)`
	return func(ctx context.Context, role string) (verifier string, err error) {
		err = pool.QueryRow(ctx, query, []byte(role)).Scan(&verifier)
		return verifier, err
	}
}
