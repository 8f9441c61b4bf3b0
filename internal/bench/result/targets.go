package result

// The names of the cases that targets and verdicts look for.
const (
	Hybrid       = "hybrid"
	Postgres     = "Postgres"
	DuckDB       = "DuckDB"
	DuckLake     = "DuckLake"
	Trino        = "Trino"
	Proxy        = "hybridproxy"
	PgBouncer    = "PgBouncer"
	LogCommits   = "log commits"
	LakeCommits  = "lake commits"
	BareCommits  = "bare Iceberg commits"
	OneWriter    = "one writer"
	ManyWriters  = "many writers"
	EmptyHistory = "empty history"
	LongHistory  = "long history"
	AllRows      = "all the rows"
	TenthOfRows  = "a tenth of the rows"
)

// A Target is met if all its checks are.
type Target struct {
	Name, Work string
	Checks     []Check
}

// A Check bounds the ratio of one case's figure to another's, in a group of a measurement. Where several cases have
// the baseline's name, the fastest is taken.
type Check struct {
	// Part tells it from the other check of its target, if there is one.
	Part              string
	Measurement       string
	Group             int
	Subject, Baseline string
	Metric            Metric
	Bound             Bound
	// MaxResident is the share of the rows that may be in Postgres after a run, if that is limited.
	MaxResident float64
}

// A Bound is the least ratio that will do, or the greatest.
type Bound struct {
	Ratio  float64 `json:"ratio"`
	AtMost bool    `json:"at_most"`
}

func atLeast(ratio float64) Bound { return Bound{Ratio: ratio} }
func atMost(ratio float64) Bound  { return Bound{Ratio: ratio, AtMost: true} }

// Targets are the speeds that the project aims for.
var Targets = []Target{
	{"passthrough", "plain tables: pgbench -S, and TPC-B", []Check{
		{Part: "pgbench -S", Measurement: "passthrough", Subject: Proxy, Baseline: PgBouncer, Metric: Rate, Bound: atLeast(0.95)},
		{Part: "TPC-B", Measurement: "passthrough", Group: 1, Subject: Proxy, Baseline: PgBouncer, Metric: Rate, Bound: atLeast(0.95)},
	}},
	{"insert", "single-row INSERT, 16 clients, a key and one UNIQUE", []Check{
		{Measurement: "insert", Subject: Hybrid, Baseline: Postgres, Metric: Rate, Bound: atLeast(0.45)},
	}},
	{"insert-ducklake", "the same, against DuckLake", []Check{
		{Measurement: "insert-ducklake", Subject: Hybrid, Baseline: DuckLake, Metric: Rate, Bound: atLeast(30)},
	}},
	{"insert-trino", "the same through Trino, 50 clients, against a batcher", []Check{
		{Part: "rate", Measurement: "insert-trino", Subject: Hybrid, Baseline: Trino, Metric: Rate, Bound: atLeast(1)},
		{Part: "p99", Measurement: "insert-trino", Subject: Hybrid, Baseline: Trino, Metric: P99, Bound: atMost(1.0 / 20)},
	}},
	{"lake-writers", "lake commits, 64 writers", []Check{
		{Measurement: "lake-writers", Subject: ManyWriters, Baseline: OneWriter, Metric: Rate, Bound: atLeast(25)},
	}},
	{"lake-commit", "a lake commit, one writer", []Check{
		{Measurement: "lake-commit", Subject: LakeCommits, Baseline: BareCommits, Metric: P50, Bound: atMost(2)},
	}},
	{"resident", "TPC-B and TPC-C, rows resident", []Check{
		{Part: "TPC-B", Measurement: "tpcb-resident", Subject: Hybrid, Baseline: Postgres, Metric: Rate, Bound: atLeast(0.5)},
		{Part: "TPC-C", Measurement: "tpcc-resident", Subject: Hybrid, Baseline: Postgres, Metric: Rate, Bound: atLeast(0.5)},
	}},
	{"evicted", "TPC-B and TPC-C, at most 10% resident", []Check{
		{Part: "TPC-B", Measurement: "tpcb-evicted", Subject: Hybrid, Baseline: Postgres, Metric: Rate, Bound: atLeast(0.2), MaxResident: 0.1},
		{Part: "TPC-C", Measurement: "tpcc-evicted", Subject: Hybrid, Baseline: Postgres, Metric: Rate, Bound: atLeast(0.2), MaxResident: 0.1},
	}},
	{"cold-key", "read of a cold row by key, warm cache", []Check{
		{Measurement: "cold-key", Subject: Hybrid, Baseline: DuckDB, Metric: P50, Bound: atMost(0.5)},
	}},
	{"history", "balance interactions over a long history", []Check{
		{Measurement: "history", Subject: LongHistory, Baseline: EmptyHistory, Metric: Rate, Bound: atLeast(0.8)},
	}},
	{"load", "hybrid.load, until the rows are in the lake", []Check{
		{Measurement: "load", Subject: Hybrid, Baseline: Postgres, Metric: Rate, Bound: atLeast(1)},
	}},
	{"tpch-embedded", "TPC-H on the embedded engine, geometric mean", []Check{
		{Part: "Postgres", Measurement: "tpch-embedded", Subject: Hybrid, Baseline: Postgres, Metric: Seconds, Bound: atMost(1.0 / 5)},
		{Part: "DuckDB", Measurement: "tpch-embedded", Subject: Hybrid, Baseline: DuckDB, Metric: Seconds, Bound: atMost(1.3)},
	}},
	{"tpch-trino", "TPC-H on Trino, geometric mean", []Check{
		{Measurement: "tpch-trino", Subject: Hybrid, Baseline: Trino, Metric: Seconds, Bound: atMost(1.2)},
	}},
	{"memory", "the proxy's peak memory in COPY, and in a full SELECT", []Check{
		{Part: "COPY", Measurement: "memory", Subject: AllRows, Baseline: TenthOfRows, Metric: PeakMB, Bound: atMost(1.5)},
		{Part: "SELECT", Measurement: "memory", Group: 1, Subject: AllRows, Baseline: TenthOfRows, Metric: PeakMB, Bound: atMost(1.5)},
	}},
}
