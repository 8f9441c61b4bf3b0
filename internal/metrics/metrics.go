// Package metrics holds the process's Prometheus counters. It imports nothing from this module.
package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// What the proxy counts as it works. What can be read off its state is gathered at each scrape instead.
var (
	Statements = promauto.NewCounterVec(prometheus.CounterOpts{
		Name: "hybridproxy_statements_total", Help: "Statements that were given a route, or refused.",
	}, []string{"route"})
	FlushSeconds = promauto.NewHistogram(prometheus.HistogramOpts{
		Name: "hybridproxy_flush_seconds", Help: "Time from reading a batch to moving the ledger.",
		Buckets: prometheus.ExponentialBuckets(0.005, 2, 16),
	})
	FlushFailures = counter("hybridproxy_flush_failures_total", "Tries to flush a table that failed.")
	ColdFetches   = counter("hybridproxy_cold_fetches_total", "Requests for evicted rows.")
	ColdRows      = counter("hybridproxy_cold_rows_total", "Evicted rows that were asked for.")
	EvictedRows   = counter("hybridproxy_evicted_rows_total", "Rows that left Postgres.")
	Intrusions    = counter("hybridproxy_outside_commits_total", "Commits by outside writers that were undone.")
)

func counter(name, help string) prometheus.Counter {
	return promauto.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
}
