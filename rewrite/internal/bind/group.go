package bind

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// maxGroupingSets is Trino's default limit.
const maxGroupingSets = 2048

// A grouping is the level of a query that aggregates. Keys and aggregates become its outputs as they are met.
type grouping struct {
	level *tree.Select
	keys  []*tree.Expr
	// rows is set if some key had to be computed in a level below.
	rows *tree.Select
}

func newGrouping(from tree.Source, where *tree.Expr, keys []*tree.Expr, sets [][]int) *grouping {
	g := &grouping{level: &tree.Select{From: from, Where: where, Group: &tree.Group{Sets: sets}}}
	if slices.ContainsFunc(keys, func(key *tree.Expr) bool { return key.Column.Of == nil }) {
		g.rows = &tree.Select{From: from, Where: where}
		g.level.From, g.level.Where = g.rows, nil
	}
	for _, key := range keys {
		g.addKey(key)
	}
	return g
}

func (g *grouping) addKey(key *tree.Expr) {
	g.keys = append(g.keys, key)
	g.level.Group.Keys = append(g.level.Group.Keys, g.below(key))
}

func (g *grouping) below(e *tree.Expr) *tree.Expr {
	if g.rows == nil {
		return e
	}
	return g.rows.Add(e)
}

// fold is the allow.Fold of a group.
func (g *grouping) fold(call *tree.Expr) *tree.Expr {
	args := make([]*tree.Expr, len(call.Args))
	for i, arg := range call.Args {
		args[i] = g.below(arg)
	}
	return g.level.Add(tree.Apply(call.Type, call.Form, args...))
}

// key returns the i-th key as the level above reads it. Of 1.0 and 1.00, either may stand for their group.
func (g *grouping) key(i int) *tree.Expr {
	key := g.level.Add(g.level.Group.Keys[i].Showing(nil))
	if shown := g.keys[i].Shown; shown != nil {
		key.Shown = &tree.Shown{Scale: g.fold(tree.Apply(shown.Scale.Type, tree.Both("min($1)"), shown.Scale)), Least: shown.Least}
	}
	return key
}

// column lifts a column that is a key, or that the primary key of its table determines.
func (g *grouping) column(e *tree.Expr) (*tree.Expr, error) {
	if i := slices.IndexFunc(g.keys, e.Equal); i >= 0 {
		return g.key(i), nil
	}
	if table, ok := e.Column.Of.(*tree.Table); !ok || !coversKey(g.commonKeys(), table) {
		return nil, allow.Refuse("a column that is not grouped")
	}
	position := len(g.keys)
	g.addKey(e)
	for i, set := range g.level.Group.Sets {
		g.level.Group.Sets[i] = append(slices.Clip(set), position)
	}
	return g.key(position), nil
}

// commonKeys returns the keys that every grouping set has.
func (g *grouping) commonKeys() (common []*tree.Expr) {
	for position, key := range g.keys {
		if !slices.ContainsFunc(g.level.Group.Sets, func(set []int) bool { return !slices.Contains(set, position) }) {
			common = append(common, key)
		}
	}
	return common
}

// coversKey reports whether the values include all of a table's primary key.
func coversKey(values []*tree.Expr, table *tree.Table) bool {
	for _, position := range table.Key {
		if !slices.ContainsFunc(values, func(e *tree.Expr) bool { return e.Column == tree.Column{Of: table, Index: position} }) {
			return false
		}
	}
	return len(table.Key) > 0
}

// GroupKey returns the key of the scope's GROUP BY that an expression spells, if there is one.
func (s *Scope) GroupKey(node *pg.Node) (*tree.Expr, bool) {
	if s.group == nil || s.group.rows == nil && node.GetTypeCast() == nil {
		return nil, false
	}
	if e, err := s.plain().Expr(node); err == nil {
		if i := slices.IndexFunc(s.group.keys, e.Equal); i >= 0 {
			return s.group.key(i), true
		}
	}
	return nil, false
}

// groupBy binds a GROUP BY clause into its keys, and its grouping sets if it is not a plain list.
func (k *Block) groupBy() (keys []*tree.Expr, sets [][]int, err error) {
	position := func(node *pg.Node) (int, error) {
		key, err := k.Expr(k.GroupTerm(node, k.Targets))
		if err != nil {
			return 0, err
		}
		if key, err = k.binder.settled(key); err != nil {
			return 0, err
		}
		if !slices.ContainsFunc(keys, key.Equal) {
			keys = append(keys, key)
		}
		return slices.IndexFunc(keys, key.Equal), allow.CheckGroupable(k.binder, key)
	}
	sets = [][]int{nil}
	for _, term := range k.stmt.GetGroupClause() {
		factor, err := groupingSets(term, position)
		if err != nil {
			return nil, nil, err
		}
		if sets = product(sets, factor); len(sets) > maxGroupingSets {
			return nil, nil, allow.Refuse("more than %d grouping sets", maxGroupingSets)
		}
	}
	if len(sets) == 1 {
		return keys, nil, nil
	}
	if k.stmt.GetGroupDistinct() || len(keys) == 0 || slices.ContainsFunc(keys, func(key *tree.Expr) bool { return key.Constant != nil }) {
		return nil, nil, allow.Refuse("grouping sets with DISTINCT or with constants")
	}
	return keys, sets, nil
}

// GroupTerm resolves a term of GROUP BY that names an output. A column of the FROM clause comes first.
func (s *Scope) GroupTerm(node *pg.Node, targets []Target) *pg.Node {
	if findField(s.Fields, syntax.BareName(node)) >= 0 {
		return node
	}
	return outputOr(node, targets)
}

func groupingSets(term *pg.Node, position func(*pg.Node) (int, error)) ([][]int, error) {
	set := term.GetGroupingSet()
	if set == nil {
		members := []*pg.Node{term}
		if row := term.GetRowExpr(); row.GetRowFormat() == pg.CoercionForm_COERCE_IMPLICIT_CAST {
			members = row.GetArgs()
		}
		positions, err := each(members, position)
		return [][]int{positions}, err
	}
	nested, err := each(set.GetContent(), func(member *pg.Node) ([][]int, error) { return groupingSets(member, position) })
	if err != nil {
		return nil, err
	}
	members, sets := slices.Concat(nested...), [][]int{nil}
	switch set.GetKind() {
	case pg.GroupingSetKind_GROUPING_SET_SETS:
		return members, nil
	case pg.GroupingSetKind_GROUPING_SET_ROLLUP:
		for _, member := range members {
			sets = append(product(sets[:1], [][]int{member}), sets...)
		}
	case pg.GroupingSetKind_GROUPING_SET_CUBE:
		for _, member := range members {
			sets = product(sets, [][]int{member, nil})
		}
	default:
	}
	return sets, nil
}

func product(left, right [][]int) [][]int {
	var sets [][]int
	for _, a := range left {
		for _, b := range right {
			sets = append(sets, slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b)))))
		}
	}
	return sets
}

func (s *Scope) groupingMask(call *pg.GroupingFunc) (*tree.Expr, error) {
	args, err := s.plain().exprs(call.GetArgs()...)
	if err != nil {
		return nil, err
	}
	for i, arg := range args {
		if s.group == nil || !slices.ContainsFunc(s.group.keys, arg.Equal) {
			return nil, allow.Refuse("GROUPING of something that is not grouped there")
		}
		args[i] = s.group.level.Group.Keys[slices.IndexFunc(s.group.keys, arg.Equal)]
	}
	t := tree.Of(tree.Int4)
	return s.group.level.Add(tree.Cast(tree.Join(t, "grouping(", ", ", args...), t)), nil
}

func (s *Scope) aggregate(name string, call *pg.FuncCall) (*tree.Expr, error) {
	arg, fold, err := s.Folding(call)
	if err != nil {
		return nil, err
	}
	if allow.IsFloat(arg.Type) {
		s.binder.choices++
	}
	return allow.Aggregated(s.binder, name, fold, arg)
}

// Folding binds the argument of an aggregate, which is NULL where its FILTER fails, and how the call is folded.
func (s *Scope) Folding(call *pg.FuncCall) (arg *tree.Expr, fold allow.Fold, err error) {
	rows := s.plain()
	switch {
	case len(call.GetArgs()) != 1 && !call.GetAggStar() || call.GetAggOrder() != nil:
		return nil, nil, allow.Refuse("an aggregate with an ORDER BY, or with other than one argument")
	case call.GetOver() != nil:
		rows = s.withoutWindows()
		fold, err = s.overWindow(call.GetOver(), framed)
	case s.group != nil:
		fold = s.group.fold
	default:
		err = allow.Refuse("an aggregate of an outer query")
	}
	if err != nil {
		return nil, nil, err
	}
	if arg, err = rows.filteredArgument(call); err != nil || !call.GetAggDistinct() {
		return arg, fold, err
	}
	if arg.Shown != nil && syntax.Last(call.GetFuncname()) != "count" {
		return nil, nil, allow.Refuse("an aggregate with DISTINCT over numbers of several scales")
	}
	return arg, distinctly(fold), allow.CheckGroupable(s.binder, arg)
}

func (s *Scope) filteredArgument(call *pg.FuncCall) (*tree.Expr, error) {
	arg, err := tree.Int(1), error(nil)
	if !call.GetAggStar() {
		if arg, err = s.Expr(call.GetArgs()[0]); err != nil {
			return nil, err
		}
	}
	if arg, err = s.binder.settled(arg); err != nil || call.GetAggFilter() == nil {
		return arg, err
	}
	filter, err := s.Condition(call.GetAggFilter())
	if err != nil {
		return nil, err
	}
	return tree.Apply(arg.Type, tree.Both("CASE WHEN $1 THEN $2 END"), filter, arg).Showing(arg.Shown), nil
}

// distinctly adds DISTINCT to the calls on which it has any effect.
func distinctly(fold allow.Fold) allow.Fold {
	return func(call *tree.Expr) *tree.Expr {
		if name, _, _ := strings.Cut(call.Form.Trino, "("); name == "count" || name == "sum" {
			call = tree.Apply(call.Type, tree.Both(name+"(DISTINCT $1)"), call.Args...)
		}
		return fold(call)
	}
}

// Grouped returns the scope above a grouping of this one's rows, which has no keys until GroupBy adds some.
func (s *Scope) Grouped(where *tree.Expr) *Scope {
	grouped := *s
	rows := &tree.Select{From: s.Source, Where: where}
	grouped.group = &grouping{level: &tree.Select{From: rows, Group: &tree.Group{}}, rows: rows}
	grouped.Source = grouped.group.level
	return &grouped
}

// GroupBy adds a key, and returns it. Numbers that Postgres would print differently fall in different groups.
func (s *Scope) GroupBy(e *tree.Expr) *tree.Expr {
	if !slices.ContainsFunc(s.group.keys, e.Showing(nil).Equal) {
		s.group.addKey(e.Showing(nil))
	}
	key := s.group.key(slices.IndexFunc(s.group.keys, e.Showing(nil).Equal))
	if e.Shown != nil {
		key.Shown = &tree.Shown{Scale: s.GroupBy(e.Shown.Scale), Least: e.Shown.Least}
	}
	return key
}

// Count returns the number of rows in each group.
func (s *Scope) Count() *tree.Expr {
	return s.group.fold(tree.Apply(tree.Of(tree.Int8), tree.Both("count($1)"), tree.Int(1)))
}

// RecipeParts binds the aggregates from which Postgres can finish a call, if it has an allow.Recipe.
func (s *Scope) RecipeParts(call *pg.FuncCall) (sql string, parts []*tree.Expr, ok bool) {
	if call == nil {
		return "", nil, false
	}
	name, builtin := s.binder.builtin(call.GetFuncname())
	recipe, known := allow.Recipes[name]
	if !builtin || !known || recipe.Squares && call.GetAggDistinct() {
		return "", nil, false
	}
	arg, fold, err := s.Folding(call)
	if err != nil {
		return "", nil, false
	}
	if parts, err = recipe.Parts(s.binder, fold, arg); err != nil {
		return "", nil, false
	}
	for _, part := range parts {
		if _, err := s.binder.admit(part, nil); err != nil {
			return "", nil, false
		}
	}
	return recipe.SQL, parts, true
}
