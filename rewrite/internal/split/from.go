package split

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/bind"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// A conjunct is one term of a WHERE or an ON.
type conjunct struct {
	node   *pg.Node
	pushed bool
}

func conjunctsOf(condition *pg.Node) []*conjunct {
	var conjuncts []*conjunct
	for _, node := range syntax.Conjuncts(condition) {
		conjuncts = append(conjuncts, &conjunct{node: node})
	}
	return conjuncts
}

// unpushed returns the condition that Postgres must still check.
func unpushed(conjuncts []*conjunct) *pg.Node {
	var nodes []*pg.Node
	for _, c := range conjuncts {
		if !c.pushed {
			nodes = append(nodes, c.node)
		}
	}
	return syntax.And(nodes)
}

// A unit is a part of a FROM clause that becomes one scan. Postgres reads it under the names that it had.
type unit struct {
	// slot is the unit's place in the statement. It is blank until all units know what is to fill theirs.
	slot, filled *pg.Node
	scope        *bind.Scope
	filters      []*tree.Expr
	// on is what Postgres must still check of the condition of a join that the unit has absorbed.
	on *pg.Node
	// nullable says that the unit is on the outer side of a join.
	nullable bool
	// grouped and partials are set if the engine aggregates the unit's rows in part.
	grouped  *bind.Scope
	partials []bind.Field
}

// A fromClause is the plan for a SELECT that Postgres runs over scans of its tables.
type fromClause struct {
	*splitter
	stmt  *pg.SelectStmt
	ctes  *bind.CTE
	units []*unit
	// movable says that items may be moved next to each other.
	movable bool
}

func (s *splitter) pushFrom(stmt *pg.SelectStmt, ctes *bind.CTE, reason error) error {
	f := &fromClause{splitter: s, stmt: stmt, ctes: ctes}
	fed := s.ReadsHybrid(ctes, stmt.GetFromClause()...)
	names, plain := rangeNames(stmt.GetFromClause())
	f.movable = plain
	where := conjunctsOf(stmt.GetWhereClause())
	items := len(stmt.GetFromClause())
	if stmt.FromClause = f.list(stmt.GetFromClause(), where, false); len(stmt.GetFromClause()) < items || f.absorbs() {
		expandStar(stmt, names)
	}
	stmt.WhereClause = unpushed(where)
	if work := f.heavyWork(fed); work != "" {
		s.leave(work, reason)
	}
	if err := f.groupByDependents(); err != nil {
		return err
	}
	f.aggregateInPart()
	for _, u := range f.units {
		if err := f.fill(u); err != nil {
			return err
		}
	}
	for _, u := range f.units {
		u.slot.Node = u.filled.GetNode()
	}
	return nil
}

func (f *fromClause) absorbs() bool {
	return slices.ContainsFunc(f.units, func(u *unit) bool { return len(u.scope.Ranges) > 1 })
}

// rangeNames returns the names of a FROM clause's tables and subqueries. They are plain if * is just their columns
// in turn, and none of them can see another.
func rangeNames(items []*pg.Node) (names []string, plain bool) {
	plain = true
	for _, item := range items {
		switch n := item.GetNode().(type) {
		case *pg.Node_RangeVar:
			names = append(names, syntax.RangeName(n.RangeVar))
		case *pg.Node_RangeSubselect:
			names = append(names, n.RangeSubselect.GetAlias().GetAliasname())
			plain = plain && !n.RangeSubselect.GetLateral() && n.RangeSubselect.GetAlias() != nil
		case *pg.Node_JoinExpr:
			inner, innerPlain := rangeNames([]*pg.Node{n.JoinExpr.GetLarg(), n.JoinExpr.GetRarg()})
			names, plain = append(names, inner...), plain && innerPlain && !mergesNames(n.JoinExpr)
		default:
			plain = false
		}
	}
	return names, plain
}

func mergesNames(join *pg.JoinExpr) bool {
	return join.GetIsNatural() || join.GetUsingClause() != nil || join.GetAlias() != nil
}

// expandStar keeps the feed's own column out of *, and the others in their order.
func expandStar(stmt *pg.SelectStmt, ranges []string) {
	var targets []*pg.Node
	for _, target := range stmt.GetTargetList() {
		if value := target.GetResTarget().GetVal(); !syntax.IsStar(value) || len(value.GetColumnRef().GetFields()) > 1 {
			targets = append(targets, target)
			continue
		}
		for _, name := range ranges {
			star := pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(name), pg.MakeAStarNode()}, -1)
			targets = append(targets, pg.MakeResTargetNodeWithVal(star, -1))
		}
	}
	stmt.TargetList = targets
}

// list plans items that are joined by inner joins under those conditions, and returns the items that remain.
func (f *fromClause) list(items []*pg.Node, conjuncts []*conjunct, nullable bool) []*pg.Node {
	var units []*unit
	for _, item := range items {
		if u := f.unit(item); u != nil {
			u.nullable = nullable
			units = append(units, u)
		} else if join := item.GetJoinExpr(); join != nil {
			f.join(item, conjuncts, nullable)
		}
	}
	for f.movable {
		keeper, absorbed := f.joinedPair(units, conjuncts)
		if keeper == nil {
			break
		}
		keeper.scope = f.Product(f.ctes, keeper.scope, absorbed.scope)
		units = slices.DeleteFunc(units, func(u *unit) bool { return u == absorbed })
		items = slices.DeleteFunc(slices.Clone(items), func(item *pg.Node) bool { return item == absorbed.slot })
	}
	for _, u := range units {
		for _, c := range conjuncts {
			if filter := pushable(u.scope, c); filter != nil {
				u.filters, c.pushed = append(u.filters, filter), true
			}
		}
		u.slot.Node = &pg.Node_Integer{Integer: &pg.Integer{}}
	}
	f.units = append(f.units, units...)
	return items
}

// unit returns nil for an item that the engine cannot run whole, or that is better planned as a statement.
func (f *fromClause) unit(item *pg.Node) *unit {
	if !f.ReadsHybrid(f.ctes, item) || item.GetJoinExpr() != nil && !f.movable {
		return nil
	}
	scope, err := f.Item(item, f.ctes)
	if err != nil || scope.Order != nil || scope.Ranges[0].Name == "" {
		return nil
	}
	return &unit{slot: item, scope: scope}
}

// pushable leaves in Postgres what may raise, since a condition that stays there may be its guard.
func pushable(scope *bind.Scope, c *conjunct) *tree.Expr {
	if c.pushed {
		return nil
	}
	filter, err := scope.Conjunct(c.node)
	if err != nil || filter.Has(tree.Raises) {
		return nil
	}
	return filter
}

// joinedPair finds two units that an equality joins. Any other join could give more rows than its inputs have.
func (f *fromClause) joinedPair(units []*unit, conjuncts []*conjunct) (*unit, *unit) {
	for _, c := range conjuncts {
		if syntax.Last(c.node.GetAExpr().GetName()) != "=" || slices.ContainsFunc(units, func(u *unit) bool { return pushable(u.scope, c) != nil }) {
			continue
		}
		for i, left := range units {
			for _, right := range units[i+1:] {
				if pushable(f.Product(f.ctes, left.scope, right.scope), c) != nil {
					return left, right
				}
			}
		}
	}
	return nil, nil
}

// join plans the sides of a join. A condition from above may filter only a side whose rows the join never pads with
// NULL, and the join's own only a side whose rows it may drop.
func (f *fromClause) join(item *pg.Node, above []*conjunct, nullable bool) {
	join := item.GetJoinExpr()
	on := conjunctsOf(join.GetQuals())
	above = slices.DeleteFunc(slices.Clone(above), func(c *conjunct) bool { return hidesNames(join, c.node) })
	side := func(node *pg.Node, conjuncts []*conjunct, padded bool) {
		f.list([]*pg.Node{node}, conjuncts, nullable || padded)
	}
	switch join.GetJointype() {
	case pg.JoinType_JOIN_INNER:
		if left := f.list([]*pg.Node{join.GetLarg(), join.GetRarg()}, slices.Concat(above, on), nullable); len(left) == 1 {
			u := f.units[len(f.units)-1]
			u.slot, u.on, item.Node = item, unpushed(on), left[0].GetNode()
			return
		}
	case pg.JoinType_JOIN_LEFT:
		side(join.GetLarg(), above, false)
		side(join.GetRarg(), on, true)
	case pg.JoinType_JOIN_RIGHT:
		side(join.GetLarg(), on, true)
		side(join.GetRarg(), above, false)
	default:
		side(join.GetLarg(), nil, true)
		side(join.GetRarg(), nil, true)
	}
	if join.Quals = unpushed(on); join.GetQuals() == nil && on != nil {
		join.Quals = &pg.Node{Node: &pg.Node_AConst{AConst: &pg.A_Const{Val: &pg.A_Const_Boolval{Boolval: &pg.Boolean{Boolval: true}}}}}
	}
}

// hidesNames reports whether a name in a condition may mean one thing above a join and another inside it.
func hidesNames(join *pg.JoinExpr, condition *pg.Node) bool {
	merged := syntax.Names(join.GetUsingClause())
	return join.GetAlias() != nil || syntax.Any(func(node *pg.Node) bool {
		name := syntax.BareName(node)
		return name != "" && (join.GetIsNatural() || slices.Contains(merged, name))
	}, condition)
}

// heavyWork names what Postgres is left to do with hybrid rows, beyond filtering, computing and sorting them.
func (f *fromClause) heavyWork(fed bool) string {
	from := f.stmt.GetFromClause()
	outputs := slices.Concat(f.stmt.GetTargetList(), f.stmt.GetSortClause())
	joinsSubquery := func(node *pg.Node) bool {
		link := node.GetSubLink()
		return link != nil && (fed || f.ReadsHybrid(f.ctes, node)) && from != nil && (link.GetTestexpr() != nil || !f.standsAlone(link))
	}
	switch {
	case syntax.AnyAtLevel(joinsSubquery, slices.Concat(outputs, from, syntax.Conjuncts(f.stmt.GetWhereClause()), syntax.Conjuncts(f.stmt.GetHavingClause()))...):
		return "a join with a subquery"
	case !fed:
		return ""
	case len(from) > 1 || from[0].GetJoinExpr() != nil:
		return "a join"
	case f.Aggregates(f.stmt):
		return "an aggregate"
	case f.stmt.GetDistinctClause() != nil:
		return "DISTINCT"
	case syntax.AnyAtLevel(bind.IsWindowCall, outputs...):
		return "a window function"
	}
	return ""
}

// standsAlone reports whether a subquery is known to be run once.
func (f *fromClause) standsAlone(link *pg.SubLink) bool {
	stmt := link.GetSubselect().GetSelectStmt()
	_, err := f.Block(stmt, f.With(stmt, f.ctes))
	return err == nil
}
