package tree

import "slices"

// A Bound is a comparison of a table's column with constants, which a condition implies.
type Bound struct {
	Column Column
	// Operator is =, <= or >=. The column stands in that relation to one of Values, which are canonical text.
	Operator string
	Values   []string
}

// Bounding returns a condition with the knowledge that, where it is true, a value compares so with one of the others.
func (e *Expr) Bounding(value *Expr, operator string, others ...*Expr) *Expr {
	if _, stored := value.Column.Of.(*Table); !stored || slices.ContainsFunc(others, func(e *Expr) bool { return e.Constant == nil }) {
		return e
	}
	bound := Bound{Column: value.Column, Operator: operator}
	for _, other := range others {
		if !other.IsNull() {
			bound.Values = append(bound.Values, other.Constant.Text)
		}
	}
	same := *e
	same.Bounds = append(slices.Clip(e.Bounds), bound)
	return &same
}

// boundsOn returns those of a WHERE's bounds that are on one table. They fail on NULL, so they hold for a table on
// either side of an outer join.
func boundsOn(table *Table, where *Expr) []Bound {
	if where == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(where.Bounds), func(b Bound) bool { return b.Column.Of != table })
}

// tablesOf returns the tables that a FROM clause itself names.
func tablesOf(from Source) []*Table {
	switch from := from.(type) {
	case *Table:
		return []*Table{from}
	case *Joined:
		return append(tablesOf(from.Left), tablesOf(from.Right)...)
	}
	return nil
}
