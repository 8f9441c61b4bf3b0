package result

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
)

// A Metric is one figure of a sample.
type Metric struct {
	Name string
	Of   func(load.Sample) float64
}

// The metrics.
var (
	Rate    = Metric{"per second", load.Sample.Rate}
	P50     = Metric{"p50, ms", func(s load.Sample) float64 { return s.Latency.P50 }}
	P99     = Metric{"p99, ms", func(s load.Sample) float64 { return s.Latency.P99 }}
	P999    = Metric{"p999, ms", func(s load.Sample) float64 { return s.Latency.P999 }}
	Seconds = Metric{"seconds", func(s load.Sample) float64 { return s.Seconds }}
	PeakMB  = Metric{"proxy's peak, MB", func(s load.Sample) float64 { return float64(s.ProxyPeakBytes) / 1e6 }}
)

// Spread returns a figure's median and range over the case's runs.
func (c *Case) Spread(metric Metric) load.Spread { return load.SpreadOf(c.Samples, metric.Of) }

// Flaw says why the case's figures do not count, or is empty.
func (c *Case) Flaw() string {
	for _, s := range c.Samples {
		switch {
		case s.Failures > 0:
			return fmt.Sprintf("%d failed: %s", s.Failures, s.FirstError)
		case s.Lag != nil && s.Lag.Trend != load.Level:
			return "flush lag " + string(s.Lag.Trend)
		}
	}
	return ""
}

// Fastest returns the case with the highest median rate, or nil for none.
func Fastest(cases []*Case) *Case {
	return best(cases, func(c *Case) float64 { return c.Spread(Rate).Median })
}

// Knee returns the case past which more clients add more to the p99 than to the rate: the one with the highest ratio
// of the two. It is nil if every case has a flaw.
func Knee(cases []*Case) *Case {
	sound := slices.DeleteFunc(slices.Clone(cases), func(c *Case) bool { return c.Flaw() != "" || c.Spread(P99).Median == 0 })
	return best(sound, func(c *Case) float64 { return c.Spread(Rate).Median / c.Spread(P99).Median })
}

func best(cases []*Case, score func(*Case) float64) *Case {
	if len(cases) == 0 {
		return nil
	}
	return slices.MaxFunc(cases, func(a, b *Case) int { return cmp.Compare(score(a), score(b)) })
}
