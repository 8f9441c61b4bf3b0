package bind

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// This file keeps queries out of shapes that Trino 483 gets wrong, where no session property turns the rule off.

// hideRowCount keeps Trino from knowing that a side of a FULL JOIN has a row. If it knows that of both, it may drop a
// side of one row even where that row has no match (trinodb/trino#30988). It never evaluates random() while it plans.
func hideRowCount(side tree.Source) {
	switch side := side.(type) {
	case *tree.Joined:
		hideRowCount(side.Left)
		hideRowCount(side.Right)
	case *tree.Select:
		always := tree.Apply(boolean, tree.Form{Trino: "(random() >= 0)", DuckDB: "true"})
		if side.Where == nil {
			side.Where = always
		} else {
			side.Where = tree.And(side.Where, always)
		}
	}
}

// Conjunct binds a term of a WHERE or an ON, in the form in which an engine can join on it.
func (s *Scope) Conjunct(node *pg.Node) (*tree.Expr, error) {
	e, err := s.Condition(node)
	if err != nil {
		return nil, err
	}
	return allow.Joinable(e), nil
}

// sharedEqualities returns the equalities that every arm of an OR has among its conjuncts. Trino would join on them,
// but inside an OR they are hidden from it: see allow.Joinable.
func (s *Scope) sharedEqualities(condition *pg.Node) (shared []*tree.Expr) {
	if condition.GetBoolExpr().GetBoolop() != pg.BoolExprType_OR_EXPR {
		return nil
	}
	arms := condition.GetBoolExpr().GetArgs()
	for _, term := range syntax.Conjuncts(arms[0]) {
		if syntax.Last(term.GetAExpr().GetName()) != "=" {
			continue
		}
		e, err := s.Condition(term)
		if err != nil || allow.Joinable(e) == e || e.Has(tree.Raises|tree.Overflows|tree.Nested) {
			continue
		}
		lacks := func(arm *pg.Node) bool {
			return !slices.ContainsFunc(syntax.Conjuncts(arm), func(other *pg.Node) bool { return syntax.Same(term, other) })
		}
		if !slices.ContainsFunc(arms[1:], lacks) {
			shared = append(shared, allow.Joinable(e))
		}
	}
	return shared
}
