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
	var grouped []string
	for _, group := range groups {
		if group.GetGroupingSet() != nil || s.open || !slices.Contains(level.sources, s) {
			return !mayGroupByKey(level, s)
		}
		for _, field := range append([]*pg.Node{level.output(group, false)}, group.GetRowExpr().GetArgs()...) {
			if field == nil {
				return false
			}
			if ref := field.GetColumnRef(); ref != nil {
				if holder, column := resolve(ref, level.sources, level); holder == s {
					grouped = append(grouped, column)
				}
			}
		}
	}
	if !namesKey(s, grouped) {
		return true
	}
	for _, column := range table.Columns {
		if (s.used != nil && !s.used[column.Name]) || slices.Contains(grouped, column.Name) {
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

// Groupable reports whether a type is known to have an equality.
func Groupable(t catalog.Type) bool {
	return t.Kind() != catalog.Opaque || slices.Contains(groupableTypes, t.OID)
}

var groupableTypes = []uint32{
	pgtype.NumericOID, pgtype.JSONBOID, pgtype.IntervalOID, pgtype.InetOID, pgtype.TextArrayOID, pgtype.Int4ArrayOID, pgtype.Int8ArrayOID,
}

// mayGroupByKey reports whether anything outside the grouping sets has the name of the key's first column.
func mayGroupByKey(level *scope, s *source) bool {
	table := s.relation.Hybrid
	return slices.ContainsFunc(level.stmt.GetGroupClause(), func(group *pg.Node) bool {
		return group.GetGroupingSet() == nil && (s.open || group.GetAConst() != nil || syntax.Any(func(node *pg.Node) bool {
			return syntax.Last(node.GetColumnRef().GetFields()) == table.Columns[table.Key[0]].Name
		}, group))
	})
}

// namesKey reports whether the table has a primary key, and all of it is among the columns.
func namesKey(s *source, columns []string) bool {
	table := s.relation.Hybrid
	return len(table.Key) > 0 && !slices.ContainsFunc(table.Key, func(position int) bool { return !slices.Contains(columns, table.Columns[position].Name) })
}
