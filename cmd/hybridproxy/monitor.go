package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/cache"
)

const probeTimeout = 5 * time.Second

// monitor serves metrics, and the checks of health and readiness, until the proxy stops.
func (p *proxy) monitor(address string, postgres *pgxpool.Pool, l *lake.Lake) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("cannot listen on %s: %w; give another address with --metrics-listen HOST:PORT", address, errors.Unwrap(err))
	}
	prometheus.MustRegister(gauges{p, l})
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", promhttp.Handler())
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "alive") })
	// The lake has no say: commits go on without it, and every proxy would drop out at once.
	routes.HandleFunc("GET /readyz", func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), probeTimeout)
		defer cancel()
		switch {
		case p.draining.Load():
			http.Error(w, "draining", http.StatusServiceUnavailable)
		case postgres.Ping(ctx) != nil:
			http.Error(w, "cannot reach Postgres", http.StatusServiceUnavailable)
		default:
			_, _ = fmt.Fprintln(w, "ready")
		}
	})
	server := &http.Server{Handler: routes, ReadHeaderTimeout: probeTimeout}
	go func() { _ = server.Serve(listener) }()
	p.stops = append(p.stops, server.Close)
	p.server.Log.Info().Stringer("metrics", listener.Addr()).Msg("serving metrics")
	return nil
}

// gauges reads the proxy's state at each scrape. It reports only the tables that it leases, so sums over proxies hold.
type gauges struct {
	proxy *proxy
	lake  *lake.Lake
}

// Describe names nothing, since the tables come and go.
func (gauges) Describe(chan<- *prometheus.Desc) {}

func (g gauges) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), probeTimeout)
	defer cancel()
	emit := func(kind prometheus.ValueType, name, help string, labels prometheus.Labels, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("hybridproxy_"+name, help, nil, labels), kind, value)
	}
	const gauge = prometheus.GaugeValue
	emit(gauge, "clients", "Clients that are connected.", nil, float64(g.proxy.server.Clients()))
	stats := g.lake.Stats()
	for tier, counts := range map[string]cache.Stats{"memory": stats.Memory, "disk": stats.Disk} {
		labels := prometheus.Labels{"tier": tier}
		emit(prometheus.CounterValue, "cache_hits_total", "Reads that a cache served.", labels, float64(counts.Hits))
		emit(prometheus.CounterValue, "cache_misses_total", "Reads that it did not.", labels, float64(counts.Misses))
		emit(gauge, "cache_bytes", "What it holds.", labels, float64(counts.Bytes))
	}
	tables, err := g.proxy.sagas.Tables(ctx)
	if err != nil {
		g.proxy.server.Log.Warn().Err(err).Msg("cannot read the state of some tables")
	}
	level := map[bool]float64{true: 1}
	for _, table := range tables {
		labels := prometheus.Labels{"database": table.Database, "table": table.Name}
		emit(gauge, "lag_seconds", "Age of the oldest change that is not in the lake.", labels, table.Lag.Seconds())
		emit(gauge, "backlog_changes", "Changes that are not in the lake.", labels, float64(table.PendingChanges))
		emit(gauge, "flush_failing", "1 if the last flush failed.", labels, level[table.Failing])
		emit(gauge, "flush_paused", "1 if flushing is paused.", labels, level[table.Paused])
		// A lake that cannot be read shows as a failing flush.
		if data, deletes, err := g.lake.Files(ctx, table.Location); err == nil {
			var bytes int64
			for _, file := range slices.Concat(data, deletes) {
				bytes += file.Bytes
			}
			emit(gauge, "lake_files", "Data and delete files of the current version.", labels, float64(len(data)+len(deletes)))
			emit(gauge, "lake_bytes", "Their size.", labels, float64(bytes))
		}
	}
}
