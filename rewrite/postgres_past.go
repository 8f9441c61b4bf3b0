package rewrite

import (
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/cold"
)

// ReachPast changes a SELECT in place, so that on the engine and on Postgres it reads each hybrid table as hybrid.as_of says.
func ReachPast(stmt *pg.Node, facts catalog.Facts) (result ColdResult) {
	// It is part of the statement, since a cursor may outlast the setting.
	moment := syntax.FillExpr("$1::pg_catalog.timestamptz", pg.MakeAConstStrNode(facts.Session.AsOf, -1))
	tables := syntax.Tables(stmt)
	for _, query := range syntax.All[*pg.SelectStmt](stmt) {
		for _, table := range joinedTables(query.GetFromClause()) {
			if relation := facts.Relations[nameOf(table)]; relation != nil && relation.Hybrid != nil && slices.Contains(tables, table) {
				groupByAllIfByKey(query, syntax.RangeName(table), relation.Hybrid)
			}
		}
	}
	syntax.Inspect(func(node *pg.Node) bool {
		if call := node.GetFuncCall(); slices.Equal(syntax.Names(call.GetFuncname()), []string{"hybrid_session", "scan"}) {
			call.Args = append(call.Args, moment)
		}
		table := node.GetRangeVar()
		relation := facts.Relations[nameOf(table)]
		if table == nil || relation == nil || relation.Hybrid == nil || !slices.Contains(tables, table) {
			return true
		}
		item := syntax.Fill(fmt.Sprintf("SELECT FROM hybrid_session.past_rows(NULL::%s.%s, $1)",
			quoteName(relation.Schema), quoteName(relation.Name)), moment).GetFromClause()[0]
		item.GetRangeFunction().Alias = &pg.Alias{Aliasname: syntax.RangeName(table), Colnames: table.GetAlias().GetColnames()}
		node.Node, result.Changed = item.GetNode(), true
		result.Accesses = append(result.Accesses, ColdAccess{Table: relation})
		return false
	}, stmt)
	return result
}

func nameOf(table *pg.RangeVar) catalog.Name {
	return catalog.Name{Schema: table.GetSchemaname(), Relation: table.GetRelname()}
}

// joinedTables returns the tables that a FROM clause shows under their own columns' names.
func joinedTables(items []*pg.Node) (tables []*pg.RangeVar) {
	for _, item := range items {
		if join := item.GetJoinExpr(); join != nil && join.GetAlias() == nil {
			tables = append(tables, joinedTables([]*pg.Node{join.GetLarg(), join.GetRarg()})...)
		} else if table := item.GetRangeVar(); table != nil && len(table.GetAlias().GetColnames()) == 0 {
			tables = append(tables, table)
		}
	}
	return tables
}

// groupByAllIfByKey keeps a query valid that groups by a primary key and names other columns, as only a real table allows.
func groupByAllIfByKey(query *pg.SelectStmt, alias string, table *catalog.Table) {
	isGrouped := func(column string) bool {
		return slices.ContainsFunc(query.GetGroupClause(), func(group *pg.Node) bool {
			if n := int(group.GetAConst().GetIval().GetIval()); n > 0 && n <= len(query.GetTargetList()) &&
				!slices.ContainsFunc(query.GetTargetList()[:n], func(target *pg.Node) bool { return syntax.IsStar(target.GetResTarget().GetVal()) }) {
				group = query.GetTargetList()[n-1].GetResTarget().GetVal()
			}
			names := syntax.Names(group.GetColumnRef().GetFields())
			return slices.Equal(names, []string{column}) || slices.Equal(names, []string{alias, column})
		})
	}
	if len(table.Key) == 0 || slices.ContainsFunc(table.Key, func(i int) bool { return !isGrouped(table.Columns[i].Name) }) {
		return
	}
	for _, column := range table.Columns {
		if cold.Groupable(column.Type) && !isGrouped(column.Name) {
			query.GroupClause = append(query.GroupClause, pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(alias), pg.MakeStrNode(column.Name)}, -1))
		}
	}
}
