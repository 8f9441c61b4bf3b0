package cold

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// addItem adds the sources in a FROM item, and returns those that names can refer to.
func (a *analysis) addItem(level *scope, item *pg.Node) []*source {
	switch n := item.GetNode().(type) {
	case *pg.Node_JoinExpr:
		return a.addJoin(level, n.JoinExpr)
	case *pg.Node_RangeVar:
		found, home := level.findCTE(n.RangeVar)
		if found == nil {
			return []*source{a.addTable(level, n.RangeVar, item)}
		}
		if a.copying != nil && !a.copying.encloses(home) {
			a.inline(item, found, level)
			return a.addItem(level, item)
		}
		s := level.add(&source{name: syntax.RangeName(n.RangeVar), item: item, cte: found})
		s.nameColumns(found.query, found.columns, n.RangeVar.GetAlias().GetColnames())
		return []*source{s}
	case *pg.Node_RangeTableSample:
		sampled := a.addItem(level, n.RangeTableSample.GetRelation())
		sampled[0].physical = true
		level.expressions = append(append(level.expressions, n.RangeTableSample.GetArgs()...), n.RangeTableSample.GetRepeatable())
		return sampled
	case *pg.Node_RangeSubselect:
		alias := n.RangeSubselect.GetAlias()
		s := level.add(&source{name: alias.GetAliasname(), item: item})
		s.nameColumns(n.RangeSubselect.GetSubquery().GetSelectStmt(), alias.GetColnames())
		return []*source{s}
	}
	// A function, or the like. Its alias is the last in it.
	s := level.add(&source{item: item, open: true})
	if aliases := syntax.All[*pg.Alias](item); len(aliases) > 0 {
		alias := aliases[len(aliases)-1]
		s.name, s.columns = alias.GetAliasname(), syntax.Names(alias.GetColnames())
	}
	// The one column of a function that returns plain values takes the alias as its name.
	if calls := syntax.All[*pg.FuncCall](item); len(s.columns) == 0 && len(calls) > 0 && a.builtIn(calls[0].GetFuncname(), []string{"unnest", "generate_series"}) {
		s.columns = []string{s.name}
	}
	level.expressions = append(level.expressions, item)
	return []*source{s}
}

// nameColumns names a source's columns after a query's, and then after each list of aliases.
func (s *source) nameColumns(query *pg.SelectStmt, aliases ...[]*pg.Node) {
	for syntax.IsSetOperation(query) {
		query = query.GetLarg()
	}
	s.open = len(query.GetTargetList()) == 0
	for _, target := range query.GetTargetList() {
		if s.open = expandsToColumns(target.GetResTarget().GetVal()); s.open {
			break
		}
		s.columns = append(s.columns, syntax.TargetName(target.GetResTarget()))
	}
	for _, list := range aliases {
		s.columns = append(syntax.Names(list), s.columns[min(len(list), len(s.columns)):]...)
	}
}

// expandsToColumns reports whether an output is *, name.* or (value).*.
func expandsToColumns(value *pg.Node) bool {
	fields := value.GetAIndirection().GetIndirection()
	return syntax.IsStar(value) || (len(fields) > 0 && fields[len(fields)-1].GetAStar() != nil)
}

func (a *analysis) addJoin(level *scope, join *pg.JoinExpr) []*source {
	left, right := a.addItem(level, join.GetLarg()), a.addItem(level, join.GetRarg())
	both := slices.Concat(left, right)
	conditions := append(syntax.Conjuncts(join.GetQuals()), usingConditions(join, left, right)...)
	level.expressions = append(level.expressions, join.GetQuals())
	var filtered, padded []*source
	switch join.GetJointype() {
	case pg.JoinType_JOIN_INNER:
		filtered = both
	case pg.JoinType_JOIN_LEFT:
		filtered, padded = right, right
	case pg.JoinType_JOIN_RIGHT:
		filtered, padded = left, left
	default:
		padded = both
	}
	constrain(filtered, both, conditions)
	for _, s := range padded {
		s.nullable = true
	}
	for _, s := range both {
		for _, name := range syntax.Names(join.GetUsingClause()) {
			s.note(name)
		}
		if join.GetIsNatural() || join.GetAlias() != nil || join.GetJoinUsingAlias() != nil {
			s.used = nil
		}
	}
	if join.GetAlias() == nil {
		return both
	}
	// The condition still names what the alias hides, so it is visited now.
	level.expressions = level.expressions[:len(level.expressions)-1]
	dropSubqueryConditions(both)
	a.visit(level, []*pg.Node{join.GetQuals()})
	level.sources = slices.DeleteFunc(slices.Clone(level.sources), func(s *source) bool { return slices.Contains(both, s) })
	return []*source{level.add(&source{name: join.GetAlias().GetAliasname(), open: true})}
}

// dropSubqueryConditions drops the conditions that hold a subquery, which is about to be rewritten.
func dropSubqueryConditions(sources []*source) {
	for _, s := range sources {
		s.conditions = slices.DeleteFunc(s.conditions, func(c condition) bool { return hasSubquery(c.node) })
	}
}

func hasSubquery(nodes ...*pg.Node) bool {
	return syntax.Any(func(node *pg.Node) bool { return node.GetSelectStmt() != nil }, nodes...)
}

// usingConditions spells out USING, for the columns that one known source on each side has.
func usingConditions(join *pg.JoinExpr, left, right []*source) (conditions []*pg.Node) {
	for _, name := range syntax.Names(join.GetUsingClause()) {
		var sides []*pg.Node
		for _, side := range [][]*source{left, right} {
			holders := slices.DeleteFunc(slices.Clone(side), func(s *source) bool { return !s.open && !s.has(name) })
			if len(holders) == 1 && holders[0].name != "" {
				sides = append(sides, pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(holders[0].name), pg.MakeStrNode(name)}, -1))
			}
		}
		if len(sides) == 2 {
			conditions = append(conditions, syntax.FillExpr("$1 = $2", sides...))
		}
	}
	return conditions
}
