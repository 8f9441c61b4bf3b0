package result

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
)

// figures returns a case with a sample for each rate.
func figures(name string, x, p99 float64, rates ...int64) *Case {
	c := &Case{Name: name, X: x}
	for _, rate := range rates {
		c.Samples = append(c.Samples, load.Sample{Seconds: 1, Operations: rate, Latency: load.Latency{P99: p99}})
	}
	return c
}

// spoil changes a case's first sample.
func spoil(c *Case, change func(*load.Sample)) *Case {
	change(&c.Samples[0])
	return c
}

func rising(s *load.Sample)  { s.Lag = &load.Lag{Trend: load.Rising} }
func failing(s *load.Sample) { s.Failures = 1 }

func measured(name string, kind Kind, cases ...*Case) *Measurement {
	return &Measurement{Name: name, Groups: []*Group{{Kind: kind, Cases: cases}}}
}

func outcomeOf(target string, measurements ...*Measurement) Outcome {
	outcomes := (&Results{Measurements: measurements}).Judge()
	return outcomes[slices.IndexFunc(outcomes, func(o Outcome) bool { return o.Name == target })]
}

func TestTargets(t *testing.T) {
	against := func(name string, subject *Case) *Measurement {
		return measured(name, "", subject, figures(Postgres, 0, 1, 100, 100, 100))
	}
	batcher := func(subject *Case) *Measurement {
		return measured("insert-trino", "", subject, figures(Trino, 50, 400, 100), spoil(figures(Trino, 500, 1000, 500), failing))
	}
	crowded := func(s *load.Sample) { s.ResidentShare = 0.11 }
	for name, c := range map[string]struct {
		got  Outcome
		want Status
	}{
		"the median at the bound":   {outcomeOf("insert", against("insert", figures(Hybrid, 0, 1, 1, 45, 46))), Met},
		"one good run":              {outcomeOf("insert", against("insert", figures(Hybrid, 0, 1, 43, 44, 900))), Missed},
		"a rising lag":              {outcomeOf("insert", against("insert", spoil(figures(Hybrid, 0, 1, 90, 90, 90), rising))), Missed},
		"a failure":                 {outcomeOf("insert", against("insert", spoil(figures(Hybrid, 0, 1, 90), failing))), Missed},
		"an error":                  {outcomeOf("insert", &Measurement{Name: "insert", Failed: "no room"}), Missed},
		"a missing program":         {outcomeOf("insert", &Measurement{Name: "insert", NotRun: "install it"}), NotRun},
		"a baseline with no figure": {outcomeOf("insert", measured("insert", "", figures(Hybrid, 0, 1, 9), figures(Postgres, 0, 0, 0))), NotRun},
		"half met":                  {outcomeOf("resident", against("tpcb-resident", figures(Hybrid, 0, 1, 90))), NotRun},
		"half missed":               {outcomeOf("resident", against("tpcb-resident", figures(Hybrid, 0, 1, 10))), Missed},
		"too many resident":         {outcomeOf("evicted", against("tpcb-evicted", spoil(figures(Hybrid, 0, 1, 90), crowded))), Missed},
		"beats the best batcher":    {outcomeOf("insert-trino", batcher(figures(Hybrid, 0, 50, 500))), Met},
		"beats only the worst":      {outcomeOf("insert-trino", batcher(figures(Hybrid, 0, 1, 499))), Missed},
		"too slow a p99":            {outcomeOf("insert-trino", batcher(figures(Hybrid, 0, 51, 900))), Missed},
		"a flawed baseline of ours": {outcomeOf("history", measured("history", "", figures(LongHistory, 0, 1, 9), spoil(figures(EmptyHistory, 0, 1, 9), rising))), Missed},
	} {
		assert.Equal(t, c.want, c.got.Status, name)
	}
}

func TestVerdict(t *testing.T) {
	measurements := []*Measurement{
		measured("group-commit", Paced, figures(LogCommits, 10, 5, 1000), figures(LogCommits, 50, 40, 4000),
			spoil(figures(LogCommits, 80, 40, 8000), rising), figures(LakeCommits, 10, 90, 100)),
		measured("contention", Paced, figures(LogCommits, 10, 5, 100), figures(LogCommits, 50, 60, 500),
			spoil(figures(LakeCommits, 10, 5, 100), func(s *load.Sample) { s.Lag = &load.Lag{Trend: load.TooShort} })),
	}
	passed, budget := &Gate{Passed: true}, 50*time.Millisecond
	for name, c := range map[string]struct {
		gate     *Gate
		workload Workload
		want     Decision
	}{
		"within both":              {passed, Workload{800, budget, 0.1, "log"}, Ship},
		"within each, not both":    {passed, Workload{900, budget, 0.1, "log"}, Shard},
		"a looser budget":          {passed, Workload{900, 2 * budget, 0.1, "log"}, Ship},
		"no hot row":               {passed, Workload{4000, budget, 0, "log"}, Ship},
		"only with a rising lag":   {passed, Workload{4001, budget, 0, "log"}, Shard},
		"no rate keeps to it":      {passed, Workload{1, budget, 0, "lake"}, Shard},
		"runs that were too short": {passed, Workload{1, budget, 1, "lake"}, Undecided},
		"the gate failed":          {&Gate{}, Workload{1, budget, 0, "log"}, Blocked},
		"the gate has not run":     {nil, Workload{1, budget, 0, "log"}, Undecided},
		"too much, with no gate":   {nil, Workload{9000, budget, 0, "log"}, Shard},
	} {
		results := &Results{Gate: c.gate, Measurements: measurements}
		assert.Equal(t, c.want, results.Decide(c.workload).Decision, name)
	}
}

func TestKnee(t *testing.T) {
	herd := []*Case{figures("", 1, 10, 100), figures("", 10, 20, 500), figures("", 100, 180, 550), spoil(figures("", 1000, 1, 900), failing)}
	assert.Same(t, herd[1], Knee(herd))
}

func TestProjection(t *testing.T) {
	// An interaction costs 1 ms, and 1 ms more for each million operations, which take 100 bytes each.
	empty, long := figures("", 0, 0, 1000), figures("", 9e6, 0, 100)
	long.PostgresBytes = 900e6
	got := Project([]*Case{long, empty})
	require.Len(t, got, 3)
	assert.InEpsilon(t, 1000/1.9, got[0].ByProfile, 1e-9)
	assert.InEpsilon(t, 100, got[2].ByProfile, 1e-9)
	assert.InEpsilon(t, 1000.0/6001, got[2].ByTable, 1e-9)
	assert.InEpsilon(t, 600e9, got[2].PostgresBytes, 1e-9)

	assert.InEpsilon(t, 2000, Project([]*Case{empty, figures("", 9e6, 0, 2000)})[2].ByTable, 1e-9, "noise is not carried on as a gain")
	assert.Nil(t, Project([]*Case{long}))
}

func TestCombiningFiles(t *testing.T) {
	save := func(day int, gate *Gate, measurements ...*Measurement) *Run {
		path := filepath.Join(t.TempDir(), "run.json")
		require.NoError(t, (&Run{Started: time.Date(2026, 1, day, 0, 0, 0, 0, time.UTC), Gate: gate, Measurements: measurements}).Save(path))
		run, err := Read(path)
		require.NoError(t, err)
		return run
	}
	first := save(1, &Gate{Passed: true}, measured("insert", Sweep), measured("load", Sweep))
	second := save(2, &Gate{}, measured("insert", Herd), &Measurement{Name: "load", NotRun: "install it"})
	results := Combine([]*Run{save(3, nil), second, first})
	assert.Equal(t, []*Measurement{second.Measurements[0], first.Measurements[1]}, results.Measurements)
	assert.False(t, results.Gate.Passed)
}

func TestBadFilesAreRefused(t *testing.T) {
	holding := func(measurement string) string { return `{"format": 1, "measurements": [` + measurement + `]}` }
	grouping := func(group string) string { return holding(`{"name": "insert", "groups": [` + group + `]}`) }
	for text, complaint := range map[string]string{
		"{}":                          "does not hold results",
		holding("null"):               "is damaged",
		holding(`{"name": "../out"}`): "is damaged",
		grouping("null"):              "is damaged",
		grouping(`{"cases": [null]}`): "is damaged",
		grouping(`{"cases": [{"samples": [{"seconds": 1, "operations": -5}]}]}`): "is damaged",
	} {
		path := filepath.Join(t.TempDir(), "run.json")
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := Read(path)
		assert.ErrorContains(t, err, complaint, text)
	}
}
