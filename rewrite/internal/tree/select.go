package tree

import (
	"slices"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// A Source yields rows. It is a *Table, *Joined, *Select or *Combined.
type Source interface{ source() }

func (*Table) source()    {}
func (*Joined) source()   {}
func (*Select) source()   {}
func (*Combined) source() {}

// A Column is a position in a table's columns or in a query's outputs.
type Column struct {
	Of    Source
	Index int
}

// Read returns an expression for a column.
func Read(of Source, index int, t Type) *Expr {
	const typicalSize = 16
	return &Expr{Type: t, Traits: Variable, Column: Column{Of: of, Index: index}, Size: typicalSize}
}

// A Table is one use of a hybrid table.
type Table struct{ *catalog.Table }

// Joined is a join. It has no condition if Kind is CROSS.
type Joined struct {
	Kind        string
	Left, Right Source
	On          *Expr
}

// Cross returns the product of two sources, of which the first may be nil.
func Cross(left, right Source) Source {
	if left == nil {
		return right
	}
	return &Joined{Kind: "CROSS", Left: left, Right: right}
}

// Combined is a set operation on queries whose outputs have the same types.
type Combined struct {
	Operator string
	Arms     []*Select
}

// UnionAll is the one set operation that does not compare rows.
const UnionAll = "UNION ALL"

// A Select is one level of a query. Outputs that nothing reads are not printed.
type Select struct {
	Outputs []*Expr
	From    Source
	Where   *Expr
	Group   *Group
	Order   []SortKey
	// Limit and Offset are digits, or empty.
	Limit, Offset string
}

// A Group makes a Select aggregate.
type Group struct {
	// Keys are columns.
	Keys []*Expr
	// Sets holds grouping sets, as positions in Keys. It is nil for a plain GROUP BY.
	Sets [][]int
}

// A SortKey is one term of an ORDER BY.
type SortKey struct {
	Value                  *Expr
	Descending, NullsFirst bool
}

// Direction returns what follows the key's value. The engines' default for NULL is not Postgres's.
func (k SortKey) Direction() string {
	direction, nulls := "", " NULLS LAST"
	if k.Descending {
		direction = " DESC"
	}
	if k.NullsFirst {
		nulls = " NULLS FIRST"
	}
	return direction + nulls
}

// Add makes e an output, unless it is one already, and returns what reads it from the level above.
func (s *Select) Add(e *Expr) *Expr {
	value := e.Showing(nil)
	index := slices.IndexFunc(s.Outputs, value.Equal)
	if index < 0 {
		index = len(s.Outputs)
		s.Outputs = append(s.Outputs, value)
	}
	column := Read(s, index, e.Type)
	if e.Shown != nil {
		column.Shown = &Shown{Scale: s.Add(e.Shown.Scale), Least: e.Shown.Least}
	}
	return column
}
