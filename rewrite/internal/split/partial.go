package split

import (
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/bind"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// Rows of a unit that agree in all the columns that Postgres reads are filtered, joined and grouped alike. So the
// engine can fold them into one, if Postgres can combine the aggregates afterwards.

// partialPrefix starts the names of the columns that hold the engine's aggregates.
const partialPrefix = "hybrid_partial_"

// combiners says how, for each aggregate, with $1 for the engine's value.
var combiners = map[string]string{
	"count":    "COALESCE(pg_catalog.sum($1), 0)::pg_catalog.int8",
	"sum":      "pg_catalog.sum($1)",
	"min":      "pg_catalog.min($1)",
	"max":      "pg_catalog.max($1)",
	"bool_and": "pg_catalog.bool_and($1)",
	"every":    "pg_catalog.bool_and($1)",
	"bool_or":  "pg_catalog.bool_or($1)",
}

// aggregateInPart has the engine fold the first unit whose columns are all that the statement's aggregates read.
func (f *fromClause) aggregateInPart() {
	calls, ok := f.aggregateCalls()
	for _, u := range f.units {
		if ok && !u.nullable && f.fold(u, calls) {
			return
		}
	}
}

// aggregateCalls returns the statement's aggregates, if nothing else in it can tell one row from several equal ones.
func (f *fromClause) aggregateCalls() (calls []*pg.Node, ok bool) {
	ok = f.Aggregates(f.stmt) && !slices.ContainsFunc(f.stmt.GetTargetList(), func(target *pg.Node) bool {
		return syntax.IsStar(target.GetResTarget().GetVal())
	})
	syntax.Inspect(func(node *pg.Node) bool {
		if node.GetGroupingFunc() == nil && f.IsAggregate(node) {
			calls = append(calls, node)
			return false
		}
		// A subquery may hold an aggregate of this query.
		ok = ok && node.GetSubLink() == nil
		return true
	}, f.outputs()...)
	volatile := func(node *pg.Node) bool { return !f.IsPure(node) }
	perRow := slices.Concat(f.stmt.GetFromClause(), f.stmt.GetGroupClause(), syntax.Conjuncts(f.stmt.GetWhereClause()), f.remaining().GetValuesLists())
	return calls, ok && !syntax.Any(volatile, perRow...) && !f.readsMergedColumn(calls)
}

// readsMergedColumn reports whether a call may name a column of a join that Postgres runs, whose type and value need
// not be those of the unit's column of that name.
func (f *fromClause) readsMergedColumn(calls []*pg.Node) bool {
	return syntax.AnyAtLevel(func(node *pg.Node) bool {
		join := node.GetJoinExpr()
		return join != nil && slices.ContainsFunc(calls, func(call *pg.Node) bool { return hidesNames(join, call) })
	}, f.stmt.GetFromClause()...)
}

func (f *fromClause) fold(u *unit, calls []*pg.Node) bool {
	trial := *u
	trial.grouped = u.scope.Grouped(tree.And(u.filters...))
	combined := make([]*pg.Node, len(calls))
	for i, call := range calls {
		sql, ok := trial.combine(call)
		if !ok {
			return false
		}
		combined[i], _ = syntax.ParseExpr(sql) // The SQL is ours, with quoted names.
	}
	outside := f.withoutCalls(calls)
	// The engine's aggregates become columns of the first range, and would show in its whole row.
	if syntax.Any(func(node *pg.Node) bool { return isWholeRow(node, u.scope.Ranges[0]) }, outside.GetTargetList()...) {
		return false
	}
	// Folding would lose the sign of a zero.
	for _, r := range u.scope.Ranges {
		if fields, _ := mentioned(outside, r); slices.ContainsFunc(fields, func(f bind.Field) bool { return isFloat(f.Value) }) {
			return false
		}
	}
	for _, target := range f.stmt.GetTargetList() {
		target.GetResTarget().Name = syntax.TargetName(target.GetResTarget())
	}
	for i, call := range calls {
		call.Node = combined[i].GetNode()
	}
	*u = trial
	return true
}

func isFloat(e *tree.Expr) bool { return e.Type.OID == tree.Float4 || e.Type.OID == tree.Float8 }

// withoutCalls returns a statement that mentions the columns which are read outside the calls.
func (f *fromClause) withoutCalls(calls []*pg.Node) *pg.SelectStmt {
	outside := &pg.SelectStmt{}
	syntax.Walk(f.remaining(), func(node *pg.Node) bool {
		if node.GetColumnRef() != nil {
			outside.TargetList = append(outside.TargetList, pg.MakeResTargetNodeWithVal(node, -1))
		}
		return !slices.Contains(calls, node)
	})
	return outside
}

// combine adds the engine's part of an aggregate to the unit, and returns Postgres's part.
func (u *unit) combine(node *pg.Node) (string, bool) {
	call := node.GetFuncCall()
	if call == nil || call.GetAggDistinct() {
		return "", false
	}
	// The engine folds rows that Postgres may go on to drop, so the argument must not fail on any.
	if arg, _, err := u.grouped.Folding(call); err != nil || arg.Has(tree.Raises|tree.Overflows) {
		return "", false
	}
	if name := syntax.Last(call.GetFuncname()); name == "avg" {
		recipe, parts, ok := u.grouped.RecipeParts(call)
		if !ok {
			return "", false
		}
		return tree.Fill(recipe, func(i int) string { return "pg_catalog.sum(" + u.partial(parts[i]) + ")" }), true
	}
	value, err := u.grouped.Expr(node)
	combiner, known := combiners[syntax.Last(call.GetFuncname())]
	if err != nil || !known {
		return "", false
	}
	if combiner == combiners["sum"] && value.Type.OID == tree.Int8 {
		combiner += "::pg_catalog.int8"
	}
	return tree.Fill(combiner, func(int) string { return u.partial(value) }), true
}

// partial returns the name by which Postgres reads one of the engine's aggregates.
func (u *unit) partial(value *tree.Expr) string {
	i := slices.IndexFunc(u.partials, func(f bind.Field) bool { return f.Value.Equal(value) })
	if i < 0 {
		i = len(u.partials)
		u.partials = append(u.partials, bind.Field{Name: partialPrefix + strconv.Itoa(i+1), Value: value})
	}
	return u.partials[i].Name
}

// groupedBy makes keys of the fields of each range, adds the aggregates to the first, and returns the query for them.
func (u *unit) groupedBy(ranges [][]bind.Field) *tree.Select {
	for _, fields := range ranges {
		for i := range fields {
			fields[i].Value = u.grouped.GroupBy(fields[i].Value)
		}
	}
	ranges[0] = append(ranges[0], u.partials...)
	// With no keys, even no rows would make a group.
	return &tree.Select{From: u.grouped.Source, Where: tree.Apply(tree.Of(tree.Bool), tree.Both("($1 > 0)"), u.grouped.Count())}
}
