package load

import (
	"context"
	"errors"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// stallOnce takes a millisecond each time, but for one call that takes stall. The tests' clock is synctest's.
func stallOnce(call int, stall time.Duration) Operation {
	return func(context.Context, int) error {
		if call--; call == 0 {
			time.Sleep(stall)
		} else {
			time.Sleep(time.Millisecond)
		}
		return nil
	}
}

func TestPacingChargesAStallToAllWhoWaited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unpaced := Run(t.Context(), Plan{Clients: 1, Duration: 10 * time.Second}, stallOnce(100, time.Second))
		assert.InDelta(t, 1, unpaced.Latency.P999, 0.01, "one slow operation in 9,001")

		// A hundred fall due during the stall, and wait from a second down to nothing.
		paced := Run(t.Context(), Plan{Clients: 1, Duration: 10 * time.Second, Rate: 100}, stallOnce(100, time.Second))
		assert.InDelta(t, 100, paced.Rate(), 0.01)
		assert.InDelta(t, 1, paced.Latency.P50, 0.01)
		assert.InDelta(t, 910, paced.Latency.P99, 10)
		assert.Zero(t, paced.Unsent)
	})
}

func TestPacingCountsWhatWasNeverSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sample := Run(t.Context(), Plan{Clients: 1, Duration: time.Second, Rate: 100}, stallOnce(11, 2*time.Second))
		assert.Equal(t, []int64{11, 89}, []int64{sample.Operations, sample.Unsent})
		assert.InDelta(t, 1500, sample.Latency.P50, 20)
	})
}

func TestWarmUpHidesLatencyButNoFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		calls, slow := 0, stallOnce(1, 500*time.Millisecond)
		sample := Run(t.Context(), Plan{Clients: 1, WarmUp: time.Second, Duration: time.Second}, func(ctx context.Context, client int) error {
			if calls++; calls == 2 {
				return errors.New("refused")
			}
			return slow(ctx, client)
		})
		assert.InDelta(t, 1000, sample.Rate(), 0.01)
		assert.InDelta(t, 1, sample.Latency.P999, 0.01)
		assert.Equal(t, int64(1), sample.Failures)
		assert.Equal(t, "refused", sample.FirstError)
	})
}

func TestAClientThatOnlyFailsGivesUp(t *testing.T) {
	sample := Run(t.Context(), Plan{Clients: 2, Duration: time.Hour}, func(context.Context, int) error { return errors.New("gone") })
	assert.Equal(t, int64(2*maxFailures), sample.Failures)
	assert.Zero(t, sample.Rate())
}

func TestPercentilesPoolTheRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		quick := Repeat(t.Context(), 30, stallOnce(0, 0))
		slow := Volley(t.Context(), 10, func(_ context.Context, client int) error {
			time.Sleep(time.Duration(client+1) * 10 * time.Millisecond)
			return nil
		})
		got, err := Percentiles([]Sample{quick, slow, {}}, []float64{75, 87.5, 100})
		require.NoError(t, err)
		assert.InDeltaSlice(t, []float64{1, 50, 100}, got, 0.1)
	})
}

func TestSpread(t *testing.T) {
	seconds := func(s Sample) float64 { return s.Seconds }
	assert.Equal(t, Spread{Median: 2, Min: 1, Max: 90}, SpreadOf([]Sample{{Seconds: 90}, {Seconds: 1}, {Seconds: 2}}, seconds))
	assert.Equal(t, Spread{Median: 3, Min: 2, Max: 4}, SpreadOf([]Sample{{Seconds: 4}, {Seconds: 2}}, seconds))
	assert.Zero(t, SpreadOf(nil, seconds))
	assert.InDelta(t, 10, GeometricMean([]float64{1, 10, 100}), 1e-9)
}

func TestLag(t *testing.T) {
	for name, c := range map[string]struct {
		seconds int
		lagAt   func(second float64) float64
		want    Trend
	}{
		"a sawtooth":             {20, func(s float64) float64 { return 0.2 + math.Mod(s, 1.3) }, Level},
		"a slow but steady lake": {30, func(s float64) float64 { return 4 + math.Mod(s, 4) }, Level},
		"none":                   {20, func(float64) float64 { return 0 }, Level},
		"losing a fifth":         {20, func(s float64) float64 { return s/5 + math.Mod(s, 1.3) }, Rising},
		"stopped":                {20, func(s float64) float64 { return s }, Rising},
		"stopped long before":    {20, func(s float64) float64 { return 600 + s }, Rising},
		"two intervals":          {2, func(float64) float64 { return 0 }, TooShort},
	} {
		var readings []float64
		for i := range 4 * c.seconds {
			readings = append(readings, c.lagAt(float64(i)/4))
		}
		assert.Equal(t, c.want, JudgeLag(readings, time.Duration(c.seconds)*time.Second, time.Second).Trend, name)
	}
}
