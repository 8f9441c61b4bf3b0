package load

import (
	"slices"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// A Sample is one run of one workload. A field that the workload does not measure is zero.
type Sample struct {
	Seconds float64 `json:"seconds"`
	// Operations counts those that succeeded.
	Operations int64  `json:"operations,omitzero"`
	Failures   int64  `json:"failures,omitzero"`
	FirstError string `json:"first_error,omitzero"`
	// Offered is the rate of a paced run. Unsent counts the operations that were due, and not begun when it ended.
	Offered float64 `json:"offered,omitzero"`
	Unsent  int64   `json:"unsent,omitzero"`
	Latency Latency `json:"latency,omitzero"`
	// Lag is set for a write to a hybrid table.
	Lag *Lag `json:"lag,omitzero"`
	// Steps holds the seconds of each query of a suite. Seconds is then their geometric mean.
	Steps           []float64 `json:"steps,omitzero"`
	ResidentShare   float64   `json:"resident_share,omitzero"`
	ProxyCPUSeconds float64   `json:"proxy_cpu_seconds,omitzero"`
	ProxyPeakBytes  uint64    `json:"proxy_peak_bytes,omitzero"`
}

// Rate returns the operations that succeeded each second.
func (s Sample) Rate() float64 {
	if s.Seconds == 0 {
		return 0
	}
	return float64(s.Operations) / s.Seconds
}

// Impossible reports whether it has a figure that no run gives. An axis through one may never finish drawing.
func (s Sample) Impossible() bool {
	figures := append([]float64{s.Seconds, float64(s.Operations), s.Rate(), s.Offered, s.Latency.P50, s.Latency.P99, s.Latency.P999}, s.Steps...)
	return slices.ContainsFunc(figures, func(figure float64) bool { return figure != 0 && (figure < 1e-12 || figure > 1e15) })
}

// A Latency is a distribution, in milliseconds.
type Latency struct {
	P50  float64 `json:"p50_ms"`
	P99  float64 `json:"p99_ms"`
	P999 float64 `json:"p999_ms"`
	// Histogram is HdrHistogram's compressed encoding, in microseconds. It is empty if a tool gave only percentiles.
	Histogram string `json:"histogram,omitzero"`
}

func newHistogram() *hdrhistogram.Histogram {
	const significantDigits = 3
	return hdrhistogram.New(1, time.Hour.Microseconds(), significantDigits)
}

// A Recorder gathers the outcomes of operations. It is safe for concurrent use.
type Recorder struct {
	mu        sync.Mutex
	histogram *hdrhistogram.Histogram
	sample    Sample
}

// NewRecorder returns an empty one.
func NewRecorder() *Recorder { return &Recorder{histogram: newHistogram()} }

// Record notes one operation. A failure has no latency, as a quick refusal would flatter the percentiles.
func (r *Recorder) Record(took time.Duration, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil {
		r.sample.Operations++
		r.add(took)
	} else if r.sample.Failures++; r.sample.Failures == 1 {
		r.sample.FirstError = err.Error()
	}
}

func (r *Recorder) recordUnsent(waited time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sample.Unsent++
	r.add(waited)
}

func (r *Recorder) add(took time.Duration) {
	_ = r.histogram.RecordValue(min(max(took.Microseconds(), 1), r.histogram.HighestTrackableValue())) // It is in range.
}

// Sample returns what was recorded, as a run of that length.
func (r *Recorder) Sample(elapsed time.Duration) Sample {
	r.mu.Lock()
	defer r.mu.Unlock()
	sample := r.sample
	sample.Seconds = elapsed.Seconds()
	if r.histogram.TotalCount() > 0 {
		encoded, _ := r.histogram.Encode(hdrhistogram.V2CompressedEncodingCookieBase) // It writes to memory.
		sample.Latency = Latency{
			P50: millisecondsAt(r.histogram, 50), P99: millisecondsAt(r.histogram, 99), P999: millisecondsAt(r.histogram, 99.9),
			Histogram: string(encoded),
		}
	}
	return sample
}

func millisecondsAt(histogram *hdrhistogram.Histogram, percentile float64) float64 {
	return float64(histogram.ValueAtPercentile(percentile)) / 1000
}

// Percentiles pools the histograms of some samples, and returns the milliseconds at each percentile.
// It returns nil if they hold nothing.
func Percentiles(samples []Sample, percentiles []float64) (milliseconds []float64, err error) {
	pooled := newHistogram()
	for _, sample := range samples {
		if sample.Latency.Histogram == "" {
			continue
		}
		histogram, err := hdrhistogram.Decode([]byte(sample.Latency.Histogram))
		if err != nil {
			return nil, err
		}
		pooled.Merge(histogram)
	}
	if pooled.TotalCount() == 0 {
		return nil, nil
	}
	for _, percentile := range percentiles {
		milliseconds = append(milliseconds, millisecondsAt(pooled, percentile))
	}
	return milliseconds, nil
}
