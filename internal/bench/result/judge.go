package result

import (
	"cmp"
	"fmt"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
)

// A Status is how a target or a check stands.
type Status string

// The statuses.
const (
	Met    Status = "met"
	Missed Status = "missed"
	NotRun Status = "not run"
)

// An Outcome is a target, judged.
type Outcome struct {
	Name   string `json:"name"`
	Work   string `json:"work"`
	Status Status `json:"status"`
	// Reduced says that a figure was taken below the stated size.
	Reduced  bool      `json:"reduced,omitzero"`
	Findings []Finding `json:"findings"`
}

// A Finding is a check, judged.
type Finding struct {
	Measurement string      `json:"measurement"`
	Part        string      `json:"part,omitzero"`
	Metric      string      `json:"metric"`
	Against     string      `json:"against"`
	Subject     load.Spread `json:"subject,omitzero"`
	Baseline    load.Spread `json:"baseline,omitzero"`
	// Ratio is that of the medians.
	Ratio  float64 `json:"ratio,omitzero"`
	Bound  Bound   `json:"bound"`
	Status Status  `json:"status"`
	// Why is the reason for the status, unless the ratio is.
	Why string `json:"why,omitzero"`
}

// Judge returns an outcome for every target. One missed check makes it missed, whatever else was not run.
func (r *Results) Judge() (outcomes []Outcome) {
	for _, target := range Targets {
		outcome := Outcome{Name: target.Name, Work: target.Work, Status: Met}
		for _, check := range target.Checks {
			m := r.Measurement(check.Measurement)
			finding := check.judge(m)
			outcome.Findings = append(outcome.Findings, finding)
			outcome.Reduced = outcome.Reduced || finding.Status != NotRun && len(m.Reduced) > 0
			if finding.Status != Met && outcome.Status != Missed {
				outcome.Status = finding.Status
			}
		}
		outcomes = append(outcomes, outcome)
	}
	return outcomes
}

func (c Check) judge(m *Measurement) Finding {
	f := Finding{Measurement: c.Measurement, Part: c.Part, Metric: c.Metric.Name, Against: c.Baseline, Bound: c.Bound, Status: NotRun}
	switch {
	case m == nil:
		f.Why = "its name is " + c.Measurement
	case m.Failed != "":
		f.Status, f.Why = Missed, "failed: "+m.Failed
	case c.Group >= len(m.Groups):
		f.Why = m.NotRun
	default:
		group := m.Groups[c.Group]
		if subject, baseline := Fastest(group.Named(c.Subject)), Fastest(group.Named(c.Baseline)); subject != nil && baseline != nil {
			c.compare(&f, subject, baseline)
		}
	}
	return f
}

func (c Check) compare(f *Finding, subject, baseline *Case) {
	f.Subject, f.Baseline, f.Status = subject.Spread(c.Metric), baseline.Spread(c.Metric), Missed
	if f.Baseline.Median == 0 {
		f.Status, f.Why = NotRun, "the baseline gave no figure. "+baseline.Flaw()
		return
	}
	f.Ratio, f.Why = f.Subject.Median/f.Baseline.Median, subject.Flaw()
	// Another system's failures only lower its rate. Where the baseline is ours too, a flaw in it would flatter the ratio.
	if flaw := baseline.Flaw(); flaw != "" && baseline.Samples[0].Lag != nil {
		f.Why = cmp.Or(f.Why, "in the baseline, "+flaw)
	}
	resident := load.SpreadOf(subject.Samples, func(s load.Sample) float64 { return s.ResidentShare }).Max
	if c.MaxResident > 0 && resident > c.MaxResident {
		f.Why = cmp.Or(f.Why, fmt.Sprintf("%.1f%% of the rows were resident", 100*resident))
	}
	if f.Why == "" && f.Ratio > 0 && c.Bound.Margin(f.Ratio) >= 1 {
		f.Status = Met
	}
}

// Margin returns how many times better than the bound a positive ratio is. Below 1 it is a miss.
func (b Bound) Margin(ratio float64) float64 {
	if b.AtMost {
		return b.Ratio / ratio
	}
	return ratio / b.Ratio
}
