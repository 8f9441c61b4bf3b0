package lake

import (
	"slices"

	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// Prune returns a plan of the draft without the data files whose statistics show that the input needs none of their rows.
func (d *Draft) Prune(plan Plan, input rewrite.Input) Plan {
	needless := func(file *File) bool {
		return len(input.Uses) > 0 && !slices.ContainsFunc(input.Uses, func(bounds []rewrite.Bound) bool {
			return !slices.ContainsFunc(bounds, func(bound rewrite.Bound) bool {
				return rulesOut(file.statistics, d.layout.fields[bound.Column], bound)
			})
		})
	}
	plan.Whole = slices.DeleteFunc(slices.Clone(plan.Whole), needless)
	if plan.Thinned = slices.DeleteFunc(slices.Clone(plan.Thinned), needless); len(plan.Thinned) == 0 {
		plan.Deletes = nil
	}
	return plan
}

func rulesOut(statistics datafile.Statistics, field datafile.Field, bound rewrite.Bound) bool {
	span := statistics.Span(field)
	switch bound.Operator {
	case "<=":
		span.Upper = ""
	case ">=":
		span.Lower = ""
	}
	return !slices.ContainsFunc(bound.Values, func(text string) bool {
		cell, fits := field.Type.AppendText(nil, text)
		return !fits || span.Holds(string(cell))
	})
}
