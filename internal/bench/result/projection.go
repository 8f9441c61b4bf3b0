package result

import (
	"cmp"
	"slices"
)

// The sizing case: 150 million profiles gather 6 billion operations in ten years.
const (
	// InteractionsNeeded is its peak, each second.
	InteractionsNeeded = 200
	// OperationsPerProfile is what a profile has at the end, as it has in the longest history that is measured.
	OperationsPerProfile = 40
	lastYear             = 10
	operationsPerYear    = 600e6
)

// A Projection carries measured histories on to the sizing case, on paper.
type Projection struct {
	Years      int
	Operations float64
	// ByProfile is the rate if an interaction's cost depends only on its profile's history, and ByTable if it goes on
	// growing with the table's as it did between the two longest histories.
	ByProfile, ByTable       float64
	PostgresBytes, LakeBytes float64
}

// Project takes one system's cases, whose X is the history. It returns nil unless two of them have a rate.
func Project(cases []*Case) (projections []Projection) {
	cases = slices.DeleteFunc(slices.Clone(cases), func(c *Case) bool { return c.Spread(Rate).Median == 0 })
	slices.SortFunc(cases, func(a, b *Case) int { return cmp.Compare(a.X, b.X) })
	if cases = slices.CompactFunc(cases, func(a, b *Case) bool { return a.X == b.X }); len(cases) < 2 {
		return nil
	}
	longest := cases[len(cases)-1].X
	cost := func(c *Case) float64 { return 1 / c.Spread(Rate).Median }
	for _, years := range []int{1, 5, lastYear} {
		operations := operationsPerYear * float64(years)
		projections = append(projections, Projection{
			Years: years, Operations: operations,
			ByProfile:     1 / along(cases, longest*float64(years)/lastYear, cost),
			ByTable:       1 / along(cases, operations, cost),
			PostgresBytes: along(cases, operations, func(c *Case) float64 { return float64(c.PostgresBytes) }),
			LakeBytes:     along(cases, operations, func(c *Case) float64 { return float64(c.LakeBytes) }),
		})
	}
	return projections
}

// along reads a figure at x off the straight line through its nearest two cases. Past the last it never falls.
func along(cases []*Case, x float64, figure func(*Case) float64) float64 {
	next := 1
	for next < len(cases)-1 && cases[next].X < x {
		next++
	}
	from, to := cases[next-1], cases[next]
	slope := (figure(to) - figure(from)) / (to.X - from.X)
	if x > to.X {
		slope = max(slope, 0)
	}
	return figure(to) + slope*(max(x, from.X)-to.X)
}
