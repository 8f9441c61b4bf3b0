package report

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
)

// distributions draws each case's latencies, pooled over its runs, as a CDF.
func distributions(group *result.Group) (*panel, error) {
	var percentiles []float64
	for permille := 1; permille <= 1000; permille += 3 {
		percentiles = append(percentiles, float64(permille)/10)
	}
	p := &panel{x: axis{label: "latency, ms", logarithmic: true}, y: axis{label: "% of operations"}}
	for i, c := range group.Cases {
		latencies, err := load.Percentiles(c.Samples, percentiles)
		if err != nil {
			return nil, err
		}
		line := series{name: c.Name, hue: i, joined: true}
		for j, latency := range latencies {
			line.points = append(line.points, plotter.XY{X: latency, Y: percentiles[j]})
		}
		p.series = append(p.series, line)
	}
	return p, nil
}

// sweep draws a figure's median and range at each X. The Xs are evenly spaced, since a sweep may start at zero.
// The cases of under, which may be nil, are dashed.
func sweep(group, under *result.Group, metric result.Metric) *panel {
	groups := []*result.Group{group}
	if under != nil {
		groups = append(groups, under)
	}
	var xs []float64
	for _, g := range groups {
		for _, c := range g.Cases {
			xs = append(xs, c.X)
		}
	}
	slices.Sort(xs)
	xs = slices.Compact(xs)
	p := &panel{x: axis{label: group.Axis}, y: axis{label: metric.Name, logarithmic: true}}
	for i, x := range xs {
		p.x.marks = append(p.x.marks, plot.Tick{Value: float64(i), Label: whole(x)})
	}
	for _, g := range groups {
		for hue, name := range group.Names() {
			line := series{name: name, hue: hue, joined: true, marked: true, dashed: g == under}
			if g == under {
				line.name += ", separate rows"
			}
			for _, c := range g.Named(name) {
				line.add(float64(slices.Index(xs, c.X)), c.Spread(metric))
			}
			p.series = append(p.series, line)
		}
	}
	return p
}

// queries draws the time of each query of a suite.
func queries(group *result.Group) *panel {
	p := &panel{x: axis{label: "query"}, y: axis{label: "seconds", logarithmic: true}}
	for hue, c := range group.Cases {
		dots, steps := series{name: c.Name, hue: hue, marked: true}, math.MaxInt
		for _, sample := range c.Samples {
			steps = min(steps, len(sample.Steps))
		}
		for step := 0; step < steps && len(c.Samples) > 0; step++ {
			dots.add(float64(step+1), load.SpreadOf(c.Samples, func(s load.Sample) float64 { return s.Steps[step] }))
			if hue == 0 {
				p.x.marks = append(p.x.marks, plot.Tick{Value: float64(step + 1), Label: fmt.Sprint(step + 1)})
			}
		}
		p.series = append(p.series, dots)
	}
	return p
}

// margins draws how far each check that has a ratio is from its bound.
func margins(outcomes []result.Outcome) *panel {
	p := &panel{x: axis{label: "times better than the target", logarithmic: true}}
	met, missed := series{name: "met", hue: green, marked: true}, series{name: "missed", hue: red, marked: true}
	flawed := series{name: "does not count", hue: pink, marked: true}
	for _, outcome := range outcomes {
		for _, f := range outcome.Findings {
			if f.Ratio == 0 {
				continue
			}
			row, dots := -float64(len(p.y.marks)), &missed
			if f.Status == result.Met {
				dots = &met
			} else if f.Why != "" {
				dots = &flawed
			}
			p.y.marks = append(p.y.marks, plot.Tick{Value: row, Label: checkName(outcome, f)})
			dots.points = append(dots.points, plotter.XY{X: f.Bound.Margin(f.Ratio), Y: row})
		}
	}
	if rows := float64(len(p.y.marks)); rows > 0 {
		target := series{name: "the target", hue: grey, joined: true, dashed: true, points: plotter.XYs{{X: 1, Y: 0.5}, {X: 1, Y: 0.5 - rows}}}
		p.series = []series{met, missed, flawed, target}
	}
	return p
}
