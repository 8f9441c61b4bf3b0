package planner

import (
	"regexp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// A statement's tables are let past their guards, so nothing may read them that the plan has not provided for.

// refuseInlining stops a function's own reads from slipping past a guard along with the statement's.
func (p *planning) refuseInlining(root *pg.Node) error {
	for _, tree := range p.trees(root) {
		for _, item := range syntax.All[*pg.RangeFunction](tree) {
			for _, call := range syntax.All[*pg.FuncCall](item) {
				if name := syntax.Last(call.GetFuncname()); p.Routines[name].Inlines && len(p.plan.Admitted) > 0 {
					return pgerr.Unsupported("SQL function %s cannot be a table in a query that reads evicted rows", name).
						WithDetail("Postgres merges it into the query, where it would see only the resident rows.").
						WithHint("Declare it VOLATILE, or write it as a view.")
				}
			}
		}
	}
	return nil
}

// refuseHiddenSubqueries stops a write through a view, which runs the view's subqueries on rows that do not exist yet.
func (p *planning) refuseHiddenSubqueries(root *pg.Node) error {
	for _, target := range syntax.Targets(root) {
		if target == root.GetDeleteStmt().GetRelation() {
			continue
		}
		for _, view := range p.trees(&pg.Node{Node: &pg.Node_RangeVar{RangeVar: target}}) {
			for _, subquery := range syntax.All[*pg.SubLink](view) {
				for _, table := range p.hybridTables(subquery.GetSubselect()) {
					if table.Stubs != nil {
						return pgerr.Unsupported("cannot write through view %s, which has a subquery on the evicted rows of %s", target.GetRelname(), displayName(table)).
							WithHint("Write to the view's table instead.")
					}
				}
			}
		}
	}
	return nil
}

var timeLiteral = regexp.MustCompile(`(?i)\b(now|today|tomorrow|yesterday)\b|\d[-/.: ]+\w+[-/.:, ]+\d|\d{8}|\d:\d\d`)

// readsTimes reports whether a statement has a literal whose value may depend on when, or under which settings, it is read.
func readsTimes(root *pg.Node) bool {
	return slices.ContainsFunc(syntax.All[*pg.A_Const](root), func(constant *pg.A_Const) bool {
		return timeLiteral.MatchString(constant.GetSval().GetSval())
	})
}
