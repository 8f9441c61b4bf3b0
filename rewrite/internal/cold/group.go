package cold

import (
	"slices"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// regroup keeps a query valid that groups by a table's primary key and names its other columns, which Postgres allows
// only of a real table. It groups by those too, and returns false if it cannot.
func regroup(level *scope, s *source) bool {
	table, groups := s.relation.Hybrid, level.stmt.GetGroupClause()
	if len(groups) == 0 || len(table.Key) == 0 {
		return true
	}
	if s.open || !slices.Contains(level.sources, s) {
		return !mayGroupByKey(level, s)
	}
	columnOf := map[*pg.Node]string{}
	grouped := map[string]bool{}
	for _, term := range syntax.GroupTerms(groups) {
		value := level.output(term, false)
		if value == nil {
			return false
		}
		columnOf[term] = s.ownColumn(value)
		grouped[columnOf[term]] = true
	}
	for _, position := range table.Key {
		if !syntax.InEverySet(groups, func(term *pg.Node) bool { return columnOf[term] == table.Columns[position].Name }) {
			return true
		}
	}
	for _, column := range table.Columns {
		// A column that only some grouping sets have must stay NULL in the others.
		if (s.used != nil && !s.used[column.Name]) || grouped[column.Name] {
			continue
		}
		if !Groupable(column.Type) {
			return false
		}
		groups = append(groups, pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(s.name), pg.MakeStrNode(column.Name)}, -1))
	}
	level.stmt.GroupClause = groups
	return true
}

// ownColumn returns the name of the table's column that Postgres takes an expression for, or nothing.
func (s *source) ownColumn(value *pg.Node) string {
	if cast := value.GetTypeCast(); cast != nil {
		name := s.ownColumn(cast.GetArg())
		i := slices.IndexFunc(s.relation.Columns, func(c catalog.Attribute) bool { return c.Name == name })
		if i < 0 || !syntax.Same(value, syntax.FillExpr("$1::"+s.relation.Columns[i].Declared, cast.GetArg())) {
			return ""
		}
		return name
	}
	ref := value.GetColumnRef()
	if ref == nil {
		return ""
	}
	// Of the columns that USING merges, the name stands for the one that the join never pads with NULL.
	visible := slices.DeleteFunc(slices.Clone(s.level.sources), func(other *source) bool { return other.nullable })
	if !slices.ContainsFunc(visible, func(other *source) bool { return other.has(syntax.BareName(value)) }) {
		visible = s.level.sources
	}
	if holder, column := resolve(ref, visible, s.level); holder == s {
		return column
	}
	return ""
}

// Groupable reports whether a type is known to have an equality.
func Groupable(t catalog.Type) bool {
	return t.Kind() != catalog.Opaque || slices.Contains(groupableTypes, t.OID)
}

var groupableTypes = []uint32{
	pgtype.NumericOID, pgtype.JSONBOID, pgtype.IntervalOID, pgtype.InetOID, pgtype.TextArrayOID, pgtype.Int4ArrayOID, pgtype.Int8ArrayOID,
}

// mayGroupByKey reports whether every grouping set has a term that could be the key's first column.
func mayGroupByKey(level *scope, s *source) bool {
	table := s.relation.Hybrid
	return syntax.InEverySet(level.stmt.GetGroupClause(), func(term *pg.Node) bool {
		return s.open || term.GetAConst() != nil || syntax.Any(func(node *pg.Node) bool {
			return syntax.Last(node.GetColumnRef().GetFields()) == table.Columns[table.Key[0]].Name
		}, level.output(term, false))
	})
}

// namesKey reports whether the table has a primary key, and all of it is among the columns.
func namesKey(s *source, columns []string) bool {
	table := s.relation.Hybrid
	return len(table.Key) > 0 && !slices.ContainsFunc(table.Key, func(position int) bool { return !slices.Contains(columns, table.Columns[position].Name) })
}
