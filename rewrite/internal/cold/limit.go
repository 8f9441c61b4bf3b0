package cold

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// output returns the expression that an item of ORDER BY or GROUP BY stands for, or nil if it cannot tell.
// Only ORDER BY prefers an output's name to a column's.
func (level *scope) output(item *pg.Node, outputFirst bool) *pg.Node {
	targets := level.stmt.GetTargetList()
	if position := int(item.GetAConst().GetIval().GetIval()); position > 0 {
		if position > len(targets) || slices.ContainsFunc(targets[:position], func(t *pg.Node) bool { return expandsToColumns(t.GetResTarget().GetVal()) }) {
			return nil
		}
		return targets[position-1].GetResTarget().GetVal()
	}
	name := syntax.BareName(item)
	if name == "" || (!outputFirst && slices.ContainsFunc(level.sources, func(s *source) bool { return s.has(name) })) {
		return item
	}
	for _, target := range targets {
		if syntax.TargetName(target.GetResTarget()) == name {
			return target.GetResTarget().GetVal()
		}
	}
	return item
}

// topRows returns a query for the stubs among the first rows of "SELECT … FROM t WHERE … ORDER BY … LIMIT n",
// if the stubs can tell which those are.
func (a *analysis) topRows(level *scope, s *source) *pg.SelectStmt {
	stmt := level.stmt
	if stmt.GetLimitCount() == nil || stmt.GetLimitOption() == pg.LimitOption_LIMIT_OPTION_WITH_TIES ||
		len(level.all) != 1 || !s.probe.exact || s.probe.point || stmt.GetFromClause()[0] != s.item || !a.keepsRows(stmt) {
		return nil
	}
	limit := syntax.FillExpr("$1::pg_catalog.int8", stmt.GetLimitCount())
	if offset := stmt.GetLimitOffset(); offset != nil {
		// Clients write the largest bigint for no limit, so the sum may be beyond that.
		limit = syntax.FillExpr("LEAST($1::pg_catalog.numeric OPERATOR(pg_catalog.+) COALESCE($2::pg_catalog.int8, 0), 9223372036854775807)::pg_catalog.int8", limit, offset)
	}
	if !a.constant(stmt.GetLimitCount()) || (stmt.GetLimitOffset() != nil && !a.constant(stmt.GetLimitOffset())) {
		return nil
	}
	var order []*pg.Node
	for _, item := range stmt.GetSortClause() {
		key := level.output(item.GetSortBy().GetNode(), true)
		if key == nil || hasSubquery(key) {
			return nil
		}
		found, ok := localizer{a, s, level.sources, level, s.inStubs, true}.value(key)
		if !ok || !found.strict {
			return nil
		}
		order = append(order, proto.CloneOf(item))
		order[len(order)-1].GetSortBy().Node = found.node
	}
	if !s.isCold() {
		// Only whether an index gives the order matters, for the route.
		if len(order) > 0 && rank(s, append(slices.Clone(s.probe.own), local{node: order[0].GetSortBy().GetNode()})) < 3 {
			return nil
		}
		return stmt
	}
	return topStubs(s.relation, nodes(s.probe.stubs), order, limit)
}

// keepsRows reports whether a query returns one row for each that passes its WHERE clause.
func (a *analysis) keepsRows(stmt *pg.SelectStmt) bool {
	return len(stmt.GetGroupClause())+len(stmt.GetDistinctClause()) == 0 && stmt.GetHavingClause() == nil &&
		!syntax.Any(func(node *pg.Node) bool {
			call := node.GetFuncCall()
			routine := a.Routines[syntax.Last(call.GetFuncname())]
			return call.GetOver() != nil || routine.Aggregate || routine.ReturnsSet || node.GetJsonArrayAgg() != nil || node.GetJsonObjectAgg() != nil
		}, slices.Concat(stmt.GetTargetList(), stmt.GetSortClause())...)
}

// orderedByKey reports whether ORDER BY names the whole primary key, so that two runs agree on the first rows.
func orderedByKey(level *scope, s *source) bool {
	var ordered []string
	for _, item := range level.stmt.GetSortClause() {
		ordered = append(ordered, syntax.Last(level.output(item.GetSortBy().GetNode(), true).GetColumnRef().GetFields()))
	}
	return namesKey(s, ordered)
}
