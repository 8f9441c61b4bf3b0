package experiment

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/hybridproxy/hybridproxy/internal/bench/result"
)

// Gate is the name of the crash gate, which this package does not run.
const Gate = "crash"

type measurement struct {
	name, title string
	take        func(*trial)
	// sizes lists the flags that size it, beside --repeats.
	sizes string
	// Neighbours with the same fixture share what they build.
	fixture string
}

// measurements are in the order in which they run.
var measurements = []measurement{
	{"floor", "Experiment 1: the commit floor", commitFloor, "duration seed-rows", ""},
	{"group-commit", "Experiment 2: group commit", groupCommit, "point-duration writers flush-intervals seed-rows", ""},
	{"contention", "Experiment 3: contention", contention, "point-duration writers flush-intervals databases", ""},
	{"insert", "Single-row INSERT", insert, "duration seed-rows", "events"},
	{"insert-ducklake", "Single-row INSERT, against DuckLake", insertAgainstDuckLake, "duration seed-rows", "events"},
	{"insert-trino", "Single-row INSERT through Trino", insertThroughTrino, "duration seed-rows in-flight", ""},
	{"lake-writers", "Lake commits from many writers", lakeWriters, "duration seed-rows", "lake events"},
	{"lake-commit", "A lake commit, against a bare one", lakeCommit, "duration seed-rows", "lake events"},
	{"load", "Bulk load", bulkLoad, "rows", "rows"},
	{"cold-key", "A cold row by key", coldKey, "duration rows keys", "rows"},
	{"cold", "Experiment 5: cold reads", coldReads, "rows keys herd", "rows"},
	{"memory", "The proxy's peak memory", peakMemory, "rows", "rows"},
	{"history", "Balances over a long history", longHistory, "duration histories", "ledger"},
	{"balances", "Experiment 6: balances", balances, "point-duration columns histories", "ledger"},
	{"passthrough", "Experiment 7: pgbench on plain tables", passthrough, "duration pgbench-scale", "pgbench"},
	{"tpcb-resident", "Experiment 7: TPC-B, rows resident", resident(tpcb), "duration pgbench-scale", "pgbench"},
	{"tpcb-evicted", "Experiment 7: TPC-B, at most 10% resident", evicted(tpcb), "duration pgbench-scale", "pgbench"},
	{"tpcc-resident", "Experiment 7: TPC-C, rows resident", resident(tpcc), "duration tpcc-warehouses", "tpcc"},
	{"tpcc-evicted", "Experiment 7: TPC-C, at most 10% resident", evicted(tpcc), "duration tpcc-warehouses", "tpcc"},
	{"tpch-embedded", "Experiment 7: TPC-H on the embedded engine", tpchEmbedded, "tpch-scale", "tpch"},
	{"tpch-trino", "Experiment 7: TPC-H on Trino", tpchTrino, "tpch-scale", "tpch"},
}

// menu returns the measurements that each name stands for.
func menu() map[string][]string {
	names := map[string][]string{
		Gate: {Gate}, "all": {Gate},
		"stock": {"passthrough", "tpcb-resident", "tpcb-evicted", "tpcc-resident", "tpcc-evicted", "tpch-embedded", "tpch-trino"},
	}
	for _, target := range result.Targets {
		for _, check := range target.Checks {
			names[target.Name] = append(names[target.Name], check.Measurement)
			names["targets"] = append(names["targets"], check.Measurement)
		}
	}
	for _, m := range measurements {
		names[m.name], names["all"] = []string{m.name}, append(names["all"], m.name)
	}
	for i, name := range []string{"floor", "group-commit", "contention", Gate, "cold", "balances", "stock"} {
		names[fmt.Sprint(i+1)] = names[name]
	}
	return names
}

// A Selection is a set of measurements, which may include Gate.
type Selection map[string]bool

// Select takes the names or numbers of experiments, and the names of targets and of single measurements.
func Select(names []string) (Selection, error) {
	selection, known := Selection{}, menu()
	for _, name := range names {
		if known[name] == nil {
			return nil, fmt.Errorf("there is no experiment %q; choose from %s", name, strings.Join(slices.Sorted(maps.Keys(known)), ", "))
		}
		for _, part := range known[name] {
			selection[part] = true
		}
	}
	return selection, nil
}
