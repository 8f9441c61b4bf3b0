package bind

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// Postgres never evaluates the quotient in CASE WHEN $1 <> 0 THEN x * (100 / $1) END if $1 is zero. Constants are
// asked for one by one, so each must carry the constant conditions under which Postgres would pass it over.

// maxShields bounds those conditions, or a list of constant conditions would take quadratic time.
const maxShields = 32

// shield makes each constant at or below the nodes NULL if any of those conditions holds.
func (b *Binder) shield(skippedIf []*pg.Node, nodes ...*pg.Node) {
	syntax.Inspect(func(node *pg.Node) bool {
		if b.IsConstant(node) {
			switch {
			case node.GetAConst() != nil || node.GetParamRef() != nil || node.GetTypeCast().GetArg().GetAConst() != nil: // It cannot fail.
			case len(skippedIf) > maxShields:
				b.unshielded = true
			default:
				for _, condition := range slices.Backward(skippedIf) {
					node.Node = syntax.FillExpr("CASE WHEN $1 THEN NULL ELSE $2 END", condition, node).GetNode()
				}
			}
			return false
		}
		switch n := node.GetNode().(type) {
		case *pg.Node_BoolExpr:
			decides := "$1 IS FALSE"
			if n.BoolExpr.GetBoolop() == pg.BoolExprType_OR_EXPR {
				decides = "$1 IS TRUE"
			}
			b.shieldInTurn(skippedIf, decides, n.BoolExpr.GetArgs())
		case *pg.Node_CoalesceExpr:
			b.shieldInTurn(skippedIf, "pg_catalog.num_nulls($1) OPERATOR(pg_catalog.=) 0", n.CoalesceExpr.GetArgs())
		case *pg.Node_CaseExpr:
			b.shieldCase(skippedIf, n.CaseExpr)
		case *pg.Node_RangeFunction:
		default:
			return true
		}
		return false
	}, nodes...)
}

// adding returns the conditions and one more, if that is constant.
func (b *Binder) adding(conditions []*pg.Node, template string, args ...*pg.Node) []*pg.Node {
	if len(conditions) > maxShields || slices.ContainsFunc(args, func(arg *pg.Node) bool { return !b.IsConstant(arg) }) {
		return conditions
	}
	return append(slices.Clip(conditions), syntax.FillExpr(template, args...))
}

func (b *Binder) shieldInTurn(skippedIf []*pg.Node, decides string, args []*pg.Node) {
	for _, arg := range args {
		after := b.adding(skippedIf, decides, arg)
		b.shield(skippedIf, arg)
		skippedIf = after
	}
}

func (b *Binder) shieldCase(skippedIf []*pg.Node, expr *pg.CaseExpr) {
	b.shield(skippedIf, expr.GetArg())
	for _, arm := range expr.GetArgs() {
		test, args := "$1", []*pg.Node{arm.GetCaseWhen().GetExpr()}
		if expr.GetArg() != nil {
			test, args = "CASE $2 WHEN $1 THEN true END", append(args, expr.GetArg())
		}
		missed, taken := b.adding(skippedIf, test+" IS NOT TRUE", args...), b.adding(skippedIf, test+" IS TRUE", args...)
		b.shield(skippedIf, args[0])
		b.shield(missed, arm.GetCaseWhen().GetResult())
		skippedIf = taken
	}
	b.shield(skippedIf, expr.GetDefresult())
}
