package result

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
)

// A Workload is what a verdict is for. Its fields are flags.
type Workload struct {
	WriteRate     float64       `placeholder:"N" default:"200" help:"Commits a second that the workload needs (default ${default})."`
	LatencyBudget time.Duration `placeholder:"DURATION" default:"50ms" help:"Its budget for a commit's p99 (default ${default})."`
	HotShare      float64       `placeholder:"SHARE" default:"0.1" help:"The share of its writes that go to one row, from 0 to 1 (default ${default})."`
	Commit        string        `placeholder:"log|lake" enum:"log,lake" default:"log" help:"Its commit mode (default ${default})."`
}

// Check refuses values that make no sense.
func (w Workload) Check() error {
	if w.WriteRate > 0 && w.LatencyBudget > 0 && w.HotShare >= 0 && w.HotShare <= 1 {
		return nil
	}
	return errors.New("--write-rate and --latency-budget must be above zero, and --hot-share from 0 to 1")
}

func (w Workload) String() string {
	return fmt.Sprintf("%g `%s` commits a second, %.3g%% of them to one row, with a p99 of %s", w.WriteRate, w.Commit, 100*w.HotShare, w.LatencyBudget)
}

// A Decision is a verdict in a few words.
type Decision string

// The decisions.
const (
	Ship      Decision = "ship"
	Shard     Decision = "shard, or keep that table plain"
	Blocked   Decision = "blocked"
	Undecided Decision = "undecided"
)

// A Verdict says whether one Postgres carries a workload on a hybrid table.
type Verdict struct {
	Decision Decision
	Why      string
	// Reduced says that it rests on a run below the stated size.
	Reduced bool
}

// Decide weighs a workload against the paced runs, whose latencies are corrected for coordinated omission.
// The hot row's writes and the others draw on one machine, so their shares of capacity add up.
func (r *Results) Decide(w Workload) Verdict {
	if r.Gate != nil && !r.Gate.Passed {
		return Verdict{Decision: Blocked, Why: "The crash gate failed: " + r.Gate.Why + "."}
	}
	v, used := Verdict{Decision: Shard}, 0.0
	for _, part := range []struct {
		measurement, writes string
		share               float64
	}{{"group-commit", "Writes to separate rows", 1 - w.HotShare}, {"contention", "Writes to one row", w.HotShare}} {
		if part.share == 0 {
			continue
		}
		m := r.Measurement(part.measurement)
		capacity, measured := w.capacity(m)
		if !measured {
			return Verdict{Decision: Undecided, Why: "It needs the figures of `hybridproxy bench " + part.measurement + "`, from runs long enough to judge the lag."}
		}
		if v.Reduced = v.Reduced || len(m.Reduced) > 0; capacity == 0 {
			v.Why = part.writes + " kept the budget, with a level flush lag and no failure, at no rate that was tried."
			return v
		}
		used += part.share * w.WriteRate / capacity
		v.Why += fmt.Sprintf("%s kept the budget at %.0f a second. ", part.writes, capacity)
	}
	v.Why += fmt.Sprintf("The workload takes %.0f%% of that.", 100*used)
	switch {
	case used > 1:
	case r.Gate == nil:
		v.Decision, v.Why = Undecided, v.Why+" It still needs `hybridproxy bench crash`."
	default:
		v.Decision, v.Reduced = Ship, v.Reduced || len(r.Gate.Reduced) > 0
	}
	return v
}

// capacity returns the highest paced rate that kept the workload's budget.
func (w Workload) capacity(m *Measurement) (rate float64, measured bool) {
	if m == nil || m.Failed != "" {
		return 0, false
	}
	name := map[string]string{"log": LogCommits, "lake": LakeCommits}[w.Commit]
	for _, group := range m.Groups {
		if group.Kind != Paced {
			continue
		}
		for _, c := range group.Named(name) {
			measured = measured || !slices.ContainsFunc(c.Samples, func(s load.Sample) bool { return s.Lag != nil && s.Lag.Trend == load.TooShort })
			if c.Flaw() == "" && c.Spread(P99).Median <= 1000*w.LatencyBudget.Seconds() {
				rate = max(rate, c.Spread(Rate).Median)
			}
		}
	}
	return rate, measured
}
