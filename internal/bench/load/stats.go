package load

import (
	"math"
	"slices"
	"time"
)

// A Spread is the median of a figure's runs, with the least and the greatest.
type Spread struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
}

// SpreadOf returns the spread of one figure over some samples. It is zero for none.
func SpreadOf(samples []Sample, figure func(Sample) float64) Spread {
	if len(samples) == 0 {
		return Spread{}
	}
	values := make([]float64, len(samples))
	for i, sample := range samples {
		values[i] = figure(sample)
	}
	slices.Sort(values)
	last := len(values) - 1
	return Spread{Median: (values[last/2] + values[(last+1)/2]) / 2, Min: values[0], Max: values[last]}
}

// GeometricMean is for positive values, of which there is at least one.
func GeometricMean(values []float64) float64 {
	var logs float64
	for _, value := range values {
		logs += math.Log(value)
	}
	return math.Exp(logs / float64(len(values)))
}

// A Trend is what the flush's lag did during a run.
type Trend string

// The trends. A write figure counts only if its lag was level.
const (
	Level    Trend = "level"
	Rising   Trend = "rising"
	TooShort Trend = "too short to tell"
)

// A Lag is the age of the oldest change that was not in the lake, read at even steps through a run.
type Lag struct {
	Seconds []float64 `json:"seconds"`
	Trend   Trend     `json:"trend"`
}

// JudgeLag finds the trend in the readings of a run that took elapsed.
//
// A healthy lag is a sawtooth, so it compares the peaks of the run's halves. The second may exceed the first by one
// flush interval or a quarter, whichever is more. A peak as long as the run means that nothing was flushed in it.
func JudgeLag(seconds []float64, elapsed, flushInterval time.Duration) *Lag {
	const leastIntervals, leastReadings = 3, 6
	if elapsed < leastIntervals*flushInterval || len(seconds) < leastReadings {
		return &Lag{Seconds: seconds, Trend: TooShort}
	}
	half := len(seconds) / 2
	first, second := slices.Max(seconds[:half]), slices.Max(seconds[half:])
	if second > first+max(flushInterval.Seconds(), first/4) || second >= elapsed.Seconds() {
		return &Lag{Seconds: seconds, Trend: Rising}
	}
	return &Lag{Seconds: seconds, Trend: Level}
}
