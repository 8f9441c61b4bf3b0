package bind

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

func (s *Scope) subquery(link *pg.SubLink) (*tree.Expr, error) {
	// The subquery sees this query's columns, and none from further out.
	visible := *s
	visible.outer = nil
	outer, stmt := &correlation{scope: &visible}, link.GetSubselect().GetSelectStmt()
	result, err := s.binder.query(stmt, s.ctes, outer)
	if err != nil {
		return nil, err
	}
	result.dropIdleOrder()
	if outer.used && !decorrelates(stmt) {
		return nil, allow.Refuse("a correlated subquery with GROUP BY, HAVING, DISTINCT, LIMIT or a window")
	}
	if link.GetSubLinkType() == pg.SubLinkType_EXISTS_SUBLINK {
		return tree.Apply(boolean, tree.Both("(EXISTS $1)"), result.only(tree.Int(1))), nil
	}
	if len(result.Fields) != 1 || link.GetSubLinkType() == pg.SubLinkType_ARRAY_SUBLINK {
		return nil, allow.Refuse("a subquery that gives a row or an array")
	}
	value, err := s.binder.settled(result.Fields[0].Value)
	if err != nil {
		return nil, err
	}
	if link.GetSubLinkType() != pg.SubLinkType_EXPR_SUBLINK {
		return s.quantified(link, result, value, outer.used)
	}
	scalar := result.only(value)
	if !s.binder.givesOneRow(stmt, result) {
		// Postgres runs the subquery only for the rows that need it, and an engine may find too many rows for others.
		scalar.Traits |= tree.Narrow
	}
	if value.Shown != nil {
		scalar.Shown = &tree.Shown{Scale: result.only(value.Shown.Scale), Least: value.Shown.Least}
	}
	return scalar, nil
}

func (b *Binder) givesOneRow(stmt *pg.SelectStmt, result *Result) bool {
	return result.Select.Limit == "1" || stmt.GetGroupClause() == nil && b.Aggregates(stmt)
}

// decorrelates reports whether both engines can turn a correlated subquery into a join.
func decorrelates(stmt *pg.SelectStmt) bool {
	return stmt.GetGroupClause() == nil && stmt.GetHavingClause() == nil && stmt.GetDistinctClause() == nil &&
		stmt.GetLimitCount() == nil && stmt.GetLimitOffset() == nil && !hasWindow(stmt)
}

// quantified binds ANY and ALL. IN is = ANY, and its negation is <> ALL.
func (s *Scope) quantified(link *pg.SubLink, result *Result, value *tree.Expr, correlated bool) (*tree.Expr, error) {
	name, builtin := "=", !s.binder.Shadowed["="]
	if link.GetOperName() != nil {
		name, builtin = s.binder.builtin(link.GetOperName())
	}
	all := link.GetSubLinkType() == pg.SubLinkType_ALL_SUBLINK
	membership := all && name == "<>" || !all && name == "="
	if !builtin || !membership && correlated {
		return nil, allow.Refuse("operator %s with ANY or ALL of this subquery", name)
	}
	tested, err := s.Expr(link.GetTestexpr())
	if err != nil {
		return nil, err
	}
	pair, err := allow.Align(s.binder, name, tested, value)
	if err != nil {
		return nil, err
	}
	if allow.IsFloat(pair[0].Type) {
		return nil, allow.Refuse("IN, ANY or ALL on floating-point numbers")
	}
	if correlated && !tested.Has(tree.Variable) {
		return nil, allow.Refuse("a constant IN a correlated subquery")
	}
	form := tree.Both("($1 " + name + " ANY $2)")
	switch {
	case membership && all:
		form = tree.Both("(NOT ($1 IN $2))")
	case membership:
		form = tree.Both("($1 IN $2)")
	case all:
		form = tree.Both("($1 " + name + " ALL $2)")
	}
	// Once Trino has found two different values in the subquery, it does not look whether the tested one is NULL.
	if all && name == "=" {
		form.Trino = "(" + form.Trino + " OR $1 IS NULL AND CAST(NULL AS BOOLEAN))"
	} else if !all && name == "<>" {
		form.Trino = "(" + form.Trino + " AND ($1 IS NOT NULL OR CAST(NULL AS BOOLEAN)))"
	}
	return tree.Apply(boolean, form, pair[0], result.only(pair[1])).With(pair[1].Traits & tree.Narrow), nil
}

// only returns the query as a subquery with one output.
func (r *Result) only(value *tree.Expr) *tree.Expr {
	query := *r.Select
	query.Outputs = []*tree.Expr{value}
	return tree.Subquery(&query)
}
