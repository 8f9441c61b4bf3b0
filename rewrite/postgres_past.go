package rewrite

import (
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// ReachPast changes a SELECT in place, so that on the engine and on Postgres it reads each hybrid table as hybrid.as_of says.
func ReachPast(stmt *pg.Node, facts catalog.Facts) (result ColdResult) {
	// It is part of the statement, since a cursor may outlast the setting.
	moment := syntax.FillExpr("$1::pg_catalog.timestamptz", pg.MakeAConstStrNode(facts.Session.AsOf, -1))
	tables := syntax.Tables(stmt)
	syntax.Inspect(func(node *pg.Node) bool {
		if call := node.GetFuncCall(); slices.Equal(syntax.Names(call.GetFuncname()), []string{"hybrid_session", "scan"}) {
			call.Args = append(call.Args, moment)
		}
		table := node.GetRangeVar()
		relation := facts.Relations[catalog.Name{Schema: table.GetSchemaname(), Relation: table.GetRelname()}]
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
