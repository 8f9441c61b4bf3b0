package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/hybridproxy/hybridproxy/internal/executor"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/pgserver"
	"github.com/hybridproxy/hybridproxy/lakewriter"
	"github.com/hybridproxy/hybridproxy/saga"
	"github.com/hybridproxy/hybridproxy/wire"
)

// A proxy is everything that serve runs, started and not yet serving.
type proxy struct {
	listener net.Listener
	server   *wire.Server
	sagas    *saga.Coordinator
	// private is nil with --postgres.
	private *pgserver.Server
	// stops undo the start, last first.
	stops []func() error

	drainTimeout time.Duration
	draining     atomic.Bool
}

// start checks what is cheapest to check first. Each error is one line, with the cause and the cure.
func start(ctx context.Context, flags *serveCommand, password string, log zerolog.Logger) (_ *proxy, err error) {
	p := &proxy{drainTimeout: flags.DrainTimeout, server: &wire.Server{
		RequireTLS: flags.RequireTLS, AllowPasswordless: flags.AllowPasswordless, MaxClients: flags.MaxClients, LoginTimeout: flags.LoginTimeout, Log: log,
	}}
	defer func() {
		if err != nil {
			_ = p.stop()
		}
	}()
	if p.server.TLS, err = flags.tlsConfig(); err != nil {
		return nil, err
	}
	if p.listener, err = net.Listen("tcp", flags.Listen); err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w; stop what uses that address, or give another with --listen HOST:PORT", flags.Listen, errors.Unwrap(err))
	}
	p.atStop(func() { _ = p.listener.Close() })
	tempDir, err := filepath.Abs(filepath.Join(flags.DataDir, "tmp"))
	if err == nil {
		err = os.MkdirAll(tempDir, 0o700)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use the data folder: %w; give one that can be written with --data-dir", err)
	}
	dataDir, postgresURL, warehouse := filepath.Dir(tempDir), flags.Postgres, flags.Warehouse
	if warehouse == "" {
		warehouse = filepath.Join(dataDir, "warehouse")
	}
	if postgresURL == "" {
		// Its log is part of ours, and the text of a failed statement may hold a password.
		settings := map[string]string{"log_min_error_statement": "panic", "log_error_verbosity": "terse", "max_connections": "500"}
		config := pgserver.Config{Dir: filepath.Join(dataDir, "postgres"), Password: password, Settings: settings, Log: log}
		if p.private, err = pgserver.Start(ctx, config); err != nil {
			return nil, err
		}
		p.stops, postgresURL = append(p.stops, p.private.Stop), p.private.URL()
	}
	pool, disconnect, err := connectWithin(ctx, postgresURL, flags.MaxPostgresConnections, log)
	if err != nil {
		return nil, err
	}
	p.atStop(disconnect)
	handler := &executor.Executor{Log: log}
	if handler.Lake, err = lake.Open(ctx, flags.lakeConfig(pool, warehouse, dataDir)); err != nil {
		return nil, err
	}
	p.stops = append(p.stops, handler.Lake.Close)
	var writer lakewriter.Writer
	if handler.Engine, writer, err = p.openEngine(ctx, flags, handler.Lake, tempDir); err != nil {
		return nil, err
	}
	p.stops = append(p.stops, handler.Engine.Close)
	_, sagaConnections, err := shareConnections(flags.MaxPostgresConnections, &pool.Config().ConnConfig.Config)
	if err != nil {
		return nil, err
	}
	handler.Sagas, err = saga.Start(ctx, saga.Config{
		Postgres: pool.Config(), MaxConnections: sagaConnections, Lake: handler.Lake, Writer: writer, NewTables: flags.likePatterns(),
		ResidentRows: flags.ResidentRows, FlushInterval: flags.FlushInterval, Retention: flags.Retention,
		MaxBacklog: flags.MaxBacklog, BacklogWait: flags.BacklogWait, TempDir: tempDir, Log: log,
	})
	if err != nil {
		return nil, fmt.Errorf("cannot prepare the database that --postgres names: %w", err)
	}
	p.sagas = handler.Sagas
	p.atStop(p.sagas.Close)
	if flags.MetricsListen != "" {
		if err := p.monitor(flags.MetricsListen, pool, handler.Lake); err != nil {
			return nil, err
		}
	}
	p.server.Postgres, p.server.Verifier, p.server.Handler = &pool.Config().ConnConfig.Config, verifiers(pool), handler
	return p, nil
}

func (p *proxy) atStop(stop func()) {
	p.stops = append(p.stops, func() error {
		stop()
		return nil
	})
}

// serve runs until ctx ends or the private Postgres is gone for good, and then stops everything.
func (p *proxy) serve(ctx context.Context) error {
	serving, stop := context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		defer stop()
		p.supervise(ctx)
		if errors.Is(context.Cause(ctx), errTerminated) {
			p.drain(serving)
		}
	}()
	p.server.Serve(serving, p.listener)
	<-serving.Done()
	return p.stop()
}

func (p *proxy) supervise(ctx context.Context) {
	if p.private == nil {
		<-ctx.Done()
		return
	}
	for running := true; running; running = p.private.Revive(ctx) {
		select {
		case <-ctx.Done():
			return
		case <-p.private.Done():
		}
	}
}

// drain lets open transactions finish, and flushes what they leave.
func (p *proxy) drain(ctx context.Context) {
	p.server.Log.Info().Dur("timeout", p.drainTimeout).Msg("draining")
	p.draining.Store(true)
	_ = p.listener.Close()
	ctx, cancel := context.WithTimeout(ctx, p.drainTimeout)
	defer cancel()
	p.server.Drain(ctx)
	if err := p.sagas.Flush(ctx); err != nil {
		p.server.Log.Warn().Err(err).Msg("some changes stay in the log, for the next proxy to flush")
	}
}

func (p *proxy) stop() (err error) {
	for _, stop := range slices.Backward(p.stops) {
		err = errors.Join(err, stop())
	}
	return err
}
