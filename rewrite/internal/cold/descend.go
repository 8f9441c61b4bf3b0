package cold

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// maxViewDepth stops at a view that is defined in terms of itself, which Postgres refuses when it runs.
const maxViewDepth = 32

// descend handles the query behind a source: a subquery in FROM, or a view that could not be inlined.
func (a *analysis) descend(level *scope, s *source) {
	if subquery := s.item.GetRangeSubselect(); subquery != nil {
		query := subquery.GetSubquery().GetSelectStmt()
		outer := &scope{outer: level.outer, ctes: level.ctes}
		if subquery.GetLateral() {
			outer.inFrom, outer.sources = true, slices.DeleteFunc(slices.Clone(level.sources), func(other *source) bool { return other == s })
		}
		a.imposed = level.demand
		a.query(query, outer, a.pushDown(s, query, len(subquery.GetAlias().GetColnames()) > 0))
		return
	}
	if s.relation == nil || s.relation.Stored || s.relation.Definition == "" || s.satisfied || a.viewDepth > maxViewDepth {
		return
	}
	query, err := syntax.Parse(s.relation.Definition)
	if err != nil {
		return // The guards of its tables then stop the statement.
	}
	// A barrier is there to keep the user's conditions from the rows that it hides. Ours leak nothing, so they may pass.
	inner := &analysis{Input: a.Input, viewDepth: a.viewDepth + 1}
	inner.Frozen = true
	inner.query(query, nil, a.pushDown(s, query, len(s.table.GetAlias().GetColnames()) > 0))
	a.Accesses, a.Loads = append(a.Accesses, inner.Accesses...), append(a.Loads, inner.Loads...)
}

// pushDown restates a source's conditions in terms of its query's FROM clause, where that leaves their meaning alone.
func (a *analysis) pushDown(s *source, query *pg.SelectStmt, renamed bool) (pushed []*pg.Node) {
	distinctOn := len(query.GetDistinctClause()) > 0 && query.GetDistinctClause()[0].GetNode() != nil
	summarises := syntax.Any(func(node *pg.Node) bool { return node.GetFuncCall().GetOver() != nil || node.GetGroupingSet() != nil },
		slices.Concat(query.GetTargetList(), query.GetGroupClause(), query.GetSortClause())...)
	if renamed || distinctOn || summarises || query.GetLimitCount() != nil || query.GetLimitOffset() != nil || len(query.GetFromClause()) == 0 {
		return nil
	}
	for _, condition := range s.probe.own {
		restated, known := proto.CloneOf(condition.node), true
		syntax.Inspect(func(node *pg.Node) bool {
			if node.GetColumnRef() == nil {
				return true
			}
			origin := originOf(syntax.BareName(node), query)
			if known = known && origin != nil; known {
				node.Node = proto.CloneOf(origin).GetNode()
			}
			return false
		}, restated)
		if known {
			pushed = append(pushed, restated)
		}
	}
	return pushed
}

// originOf returns the column that a query gives that name, or nil if it gives anything else.
func originOf(name string, query *pg.SelectStmt) *pg.Node {
	targets := query.GetTargetList()
	if len(targets) == 1 && len(targets[0].GetResTarget().GetVal().GetColumnRef().GetFields()) == 1 && syntax.IsStar(targets[0].GetResTarget().GetVal()) {
		return syntax.Column(name)
	}
	for _, target := range targets {
		if value := target.GetResTarget().GetVal(); syntax.TargetName(target.GetResTarget()) == name && value.GetColumnRef() != nil {
			return value
		}
	}
	return nil
}
