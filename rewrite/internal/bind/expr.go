package bind

import (
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

var boolean = tree.Of(tree.Bool)

// Expr binds an expression.
func (s *Scope) Expr(node *pg.Node) (*tree.Expr, error) {
	if err := s.binder.step(); err != nil {
		return nil, err
	}
	if e, ok := s.bound[node]; ok {
		return s.lift(e)
	}
	if s.binder.IsConstant(node) {
		return s.binder.constant(node)
	}
	if key, ok := s.GroupKey(node); ok {
		return key, nil
	}
	return s.binder.admit(s.variable(node))
}

// Condition binds an expression that must be boolean.
func (s *Scope) Condition(node *pg.Node) (*tree.Expr, error) {
	e, err := s.Expr(node)
	if err != nil {
		return nil, err
	}
	return allow.Coerce(s.binder, e, tree.Bool)
}

func (s *Scope) exprs(nodes ...*pg.Node) ([]*tree.Expr, error) { return each(nodes, s.Expr) }

func each[In, Out any](items []In, convert func(In) (Out, error)) ([]Out, error) {
	converted := make([]Out, len(items))
	for i, item := range items {
		var err error
		if converted[i], err = convert(item); err != nil {
			return nil, err
		}
	}
	return converted, nil
}

func (s *Scope) variable(node *pg.Node) (*tree.Expr, error) {
	switch n := node.GetNode().(type) {
	case *pg.Node_ColumnRef:
		return s.column(n.ColumnRef)
	case *pg.Node_AExpr:
		return s.operation(n.AExpr)
	case *pg.Node_BoolExpr:
		return s.logic(n.BoolExpr)
	case *pg.Node_NullTest:
		return s.nullTest(n.NullTest)
	case *pg.Node_BooleanTest:
		return s.booleanTest(n.BooleanTest)
	case *pg.Node_FuncCall:
		return s.call(n.FuncCall)
	case *pg.Node_TypeCast:
		return s.cast(n.TypeCast)
	case *pg.Node_CollateClause:
		return s.collate(n.CollateClause)
	case *pg.Node_CaseExpr:
		return s.caseExpr(n.CaseExpr)
	case *pg.Node_CoalesceExpr:
		args, err := s.exprs(n.CoalesceExpr.GetArgs()...)
		if err != nil {
			return nil, err
		}
		return allow.Coalesce(s.binder, args)
	case *pg.Node_MinMaxExpr:
		args, err := s.exprs(n.MinMaxExpr.GetArgs()...)
		if err != nil {
			return nil, err
		}
		if n.MinMaxExpr.GetOp() == pg.MinMaxOp_IS_LEAST {
			return allow.Extreme(s.binder, "<", args)
		}
		return allow.Extreme(s.binder, ">", args)
	case *pg.Node_SubLink:
		return s.subquery(n.SubLink)
	case *pg.Node_GroupingFunc:
		return s.groupingMask(n.GroupingFunc)
	}
	if text, err := syntax.PrintExpr(node); err == nil {
		return nil, allow.Refuse("%s", text)
	}
	return nil, allow.Refuse("one of the expressions")
}

func not(e *tree.Expr, err error) (*tree.Expr, error) {
	if err != nil {
		return nil, err
	}
	return tree.Apply(boolean, tree.Both("(NOT $1)"), e), nil
}

func (s *Scope) logic(expr *pg.BoolExpr) (*tree.Expr, error) {
	args, err := each(expr.GetArgs(), s.Condition)
	if err != nil {
		return nil, err
	}
	switch expr.GetBoolop() {
	case pg.BoolExprType_NOT_EXPR:
		return not(args[0], nil)
	case pg.BoolExprType_AND_EXPR:
		return inTurn(args, "AND", "false"), nil
	default:
		return inTurn(args, "OR", "true"), nil
	}
}

// inTurn joins terms so that, as in Postgres, one that may raise is not reached once the answer is decided.
func inTurn(terms []*tree.Expr, operator, decisive string) *tree.Expr {
	joined := func(terms []*tree.Expr) *tree.Expr { return tree.Join(boolean, "(", " "+operator+" ", terms...) }
	var arms []*tree.Expr
	for start, i := 0, 1; i < len(terms); i++ {
		if terms[i].Has(tree.Raises) {
			arms = append(arms, tree.Apply(boolean, tree.Both("WHEN $1 = "+decisive+" THEN "+decisive), joined(terms[start:i])))
			start = i
		}
	}
	if arms == nil {
		return joined(terms)
	}
	otherwise := tree.Apply(boolean, tree.Both("ELSE $1 END"), joined(terms))
	return tree.Join(boolean, "(CASE ", " ", append(arms, otherwise)...)
}

// maxBuiltinOID is above the OID of every type that Postgres ships.
const maxBuiltinOID = 10_000

func (s *Scope) nullTest(test *pg.NullTest) (*tree.Expr, error) {
	arg, err := s.Expr(test.GetArg())
	if err != nil {
		return nil, err
	}
	// A composite IS NULL if all its fields are, which its text does not show.
	if arg.Type.OID > maxBuiltinOID && s.binder.isComposite(arg.Type) {
		return nil, allow.Refuse("IS NULL on a composite type")
	}
	if test.GetNulltesttype() == pg.NullTestType_IS_NULL {
		return tree.Apply(boolean, tree.Both("($1 IS NULL)"), arg), nil
	}
	return tree.Apply(boolean, tree.Both("($1 IS NOT NULL)"), arg), nil
}

var booleanTests = map[pg.BoolTestType]string{
	pg.BoolTestType_IS_TRUE:        "coalesce($1, false)",
	pg.BoolTestType_IS_NOT_TRUE:    "coalesce(NOT $1, true)",
	pg.BoolTestType_IS_FALSE:       "coalesce(NOT $1, false)",
	pg.BoolTestType_IS_NOT_FALSE:   "coalesce($1, true)",
	pg.BoolTestType_IS_UNKNOWN:     "($1 IS NULL)",
	pg.BoolTestType_IS_NOT_UNKNOWN: "($1 IS NOT NULL)",
}

func (s *Scope) booleanTest(test *pg.BooleanTest) (*tree.Expr, error) {
	arg, err := s.Condition(test.GetArg())
	if err != nil {
		return nil, err
	}
	return tree.Apply(boolean, tree.Both(booleanTests[test.GetBooltesttype()]), arg), nil
}

func (s *Scope) caseExpr(expr *pg.CaseExpr) (*tree.Expr, error) {
	var conditions, results []*tree.Expr
	for _, node := range expr.GetArgs() {
		condition, err := s.when(expr.GetArg(), node.GetCaseWhen().GetExpr())
		if err != nil {
			return nil, err
		}
		result, err := s.Expr(node.GetCaseWhen().GetResult())
		if err != nil {
			return nil, err
		}
		conditions, results = append(conditions, condition), append(results, result)
	}
	otherwise := tree.Null(tree.Of(tree.Unknown))
	if expr.GetDefresult() != nil {
		var err error
		if otherwise, err = s.Expr(expr.GetDefresult()); err != nil {
			return nil, err
		}
	}
	return allow.Case(s.binder, conditions, append(results, otherwise))
}

func (s *Scope) when(subject, test *pg.Node) (*tree.Expr, error) {
	if subject == nil {
		return s.Condition(test)
	}
	args, err := s.exprs(subject, test)
	if err != nil {
		return nil, err
	}
	if args[0], err = s.binder.settled(args[0]); err != nil {
		return nil, err
	}
	return s.binder.operator("=", args...)
}

func (s *Scope) cast(cast *pg.TypeCast) (*tree.Expr, error) {
	arg, err := s.Expr(cast.GetArg())
	if err != nil {
		return nil, err
	}
	name, builtin := s.binder.builtin(cast.GetTypeName().GetNames())
	to, known := tree.Named(name)
	modifiers := cast.GetTypeName().GetTypmods()
	modifier := func(i int) int {
		if i >= len(modifiers) {
			return 0
		}
		return int(modifiers[i].GetAConst().GetIval().GetIval())
	}
	switch {
	case !builtin || !known || cast.GetTypeName().GetArrayBounds() != nil || arg.Type.Inert() && !arg.Type.Enum:
	case len(modifiers) == 0 && to.OID != tree.Char:
		if arg, err = allow.Coerce(s.binder, arg, to.OID); err != nil {
			return nil, err
		}
		return arg.As(arg.Type.Unmodified()), nil
	case to.OID == tree.Numeric && modifier(0) > 0 && modifiers[len(modifiers)-1].GetAConst().GetIval() != nil:
		return allow.Declare(s.binder, arg, modifier(0), modifier(1))
	}
	return nil, allow.Refuse("a cast from %s to %s", arg.Type, strings.Join(syntax.Names(cast.GetTypeName().GetNames()), "."))
}

// collate admits "C", which is the way to have text ordered on the engine in a database that orders it otherwise.
func (s *Scope) collate(clause *pg.CollateClause) (*tree.Expr, error) {
	arg, err := s.Expr(clause.GetArg())
	if err != nil {
		return nil, err
	}
	if name, builtin := s.binder.builtin(clause.GetCollname()); name != "C" || !builtin || !arg.Type.IsText() || !s.binder.ordersByBytes() {
		return nil, allow.Refuse("COLLATE, other than \"C\" on a text that varies")
	}
	t := arg.Type
	t.Collation = tree.Collation{Name: `"C"`, Agreement: catalog.OrdersByBytes}
	return arg.As(t), nil
}

func (s *Scope) call(call *pg.FuncCall) (*tree.Expr, error) {
	name, builtin := s.binder.builtin(call.GetFuncname())
	switch {
	case !builtin || call.GetFuncVariadic() || call.GetAggOrder() != nil:
		return nil, allow.Refuse("the function %s", name)
	case allow.IsAggregate(name):
		return s.aggregate(name, call)
	case call.GetOver() != nil:
		return s.windowFunction(name, call)
	case !allow.Knows(name) && name != "concat":
		return nil, allow.Refuse("the function %s", name)
	}
	if e, err := s.secondsBetween(name, call.GetArgs()); e != nil && err == nil {
		return e, nil
	}
	args, err := s.exprs(call.GetArgs()...)
	if err != nil {
		return nil, err
	}
	if name == "concat" {
		return allow.Concat(s.binder, args)
	}
	return allow.Function(s.binder, name, args...)
}

// secondsBetween returns nil unless a call is extract(epoch FROM a - b).
func (s *Scope) secondsBetween(name string, args []*pg.Node) (*tree.Expr, error) {
	if name != "extract" || len(args) != 2 || args[0].GetAConst().GetSval().GetSval() != "epoch" || args[1].GetAExpr().GetLexpr() == nil {
		return nil, nil
	}
	difference := args[1].GetAExpr()
	if operator, builtin := s.binder.builtin(difference.GetName()); operator != "-" || !builtin || difference.GetKind() != pg.A_Expr_Kind_AEXPR_OP {
		return nil, nil
	}
	pair, err := s.exprs(difference.GetRexpr(), difference.GetLexpr())
	if err != nil {
		return nil, err
	}
	return allow.SecondsBetween(s.binder, pair[0], pair[1])
}
