package cold

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// These give NULL for a NULL argument, and neither fail on a row's value, overflow aside, nor show it in an error.
var (
	comparisons    = []string{"=", "<>", "<", "<=", ">", ">="}
	otherOperators = []string{"~~", "!~~", "~~*", "!~~*", "~", "!~", "~*", "!~*", "^@", "@>", "<@", "&&", "?", "->", "->>", "#>>", "+", "-", "*"}
	rowFunctions   = []string{"lower", "upper", "length", "btrim", "starts_with"}
)

// A local is an expression over the columns of one source, by their bare names.
type local struct {
	node *pg.Node
	// strict says that it is NULL or false when all those columns are NULL.
	strict bool
	// exact is false for a condition that has been made wider than the client's.
	exact bool
	// dependent says that it reads another table.
	dependent bool
}

// A localizer turns a statement's expressions into locals.
type localizer struct {
	*analysis
	source *source
	// visible and level say where the expressions stand.
	visible []*source
	level   *scope
	// allows says which columns a local may use.
	allows func(column string) bool
	// independent forbids reading other tables.
	independent bool
}

func (a *analysis) builtIn(name []*pg.Node, among ...[]string) bool {
	names := syntax.Names(name)
	last := names[len(names)-1]
	return slices.Contains(slices.Concat(among...), last) &&
		((len(names) == 1 && !slices.Contains(a.Session.Shadowed, last)) || (len(names) == 2 && names[0] == "pg_catalog"))
}

// condition returns a condition that the given one implies, if it finds any.
func (l localizer) condition(node *pg.Node) (local, bool) {
	if boolean := node.GetBoolExpr(); boolean != nil {
		return l.boolean(boolean)
	}
	if test := node.GetNullTest(); test != nil {
		arg, ok := l.value(test.GetArg())
		copied := &pg.NullTest{Arg: arg.node, Nulltesttype: test.GetNulltesttype()}
		strict := test.GetNulltesttype() == pg.NullTestType_IS_NOT_NULL
		return local{node: &pg.Node{Node: &pg.Node_NullTest{NullTest: copied}}, strict: strict, exact: true}, ok && arg.strict
	}
	if left, query := l.membership(node); query != nil {
		return l.member(left, query)
	}
	found, ok := l.value(node)
	return found, ok && len(syntax.All[*pg.ColumnRef](node)) > 0
}

func (l localizer) boolean(expr *pg.BoolExpr) (local, bool) {
	operator := expr.GetBoolop()
	result := local{exact: true, strict: operator == pg.BoolExprType_OR_EXPR}
	var args []*pg.Node
	for _, arg := range expr.GetArgs() {
		found, ok := l.condition(arg)
		switch {
		case !ok && operator == pg.BoolExprType_AND_EXPR:
			result.exact = false
			continue
		case !ok, !found.exact && operator == pg.BoolExprType_NOT_EXPR:
			return local{}, false
		case operator == pg.BoolExprType_AND_EXPR:
			result.strict = result.strict || found.strict
		default:
			result.strict = result.strict && found.strict
		}
		args, result.exact, result.dependent = append(args, found.node), result.exact && found.exact, result.dependent || found.dependent
	}
	if result.node = pg.MakeBoolExprNode(operator, args, -1); operator == pg.BoolExprType_AND_EXPR {
		result.node = syntax.And(args)
	}
	return result, len(args) > 0
}

// membership takes apart "left IN (query)" and "left = (query)".
func (l localizer) membership(node *pg.Node) (left *pg.Node, query *pg.SelectStmt) {
	equals := func(name []*pg.Node) bool { return len(name) == 0 || l.builtIn(name, []string{"="}) }
	if link := node.GetSubLink(); link.GetSubLinkType() == pg.SubLinkType_ANY_SUBLINK && equals(link.GetOperName()) {
		return link.GetTestexpr(), link.GetSubselect().GetSelectStmt()
	}
	expr := node.GetAExpr()
	if link := expr.GetRexpr().GetSubLink(); link.GetSubLinkType() == pg.SubLinkType_EXPR_SUBLINK &&
		expr.GetKind() == pg.A_Expr_Kind_AEXPR_OP && equals(expr.GetName()) {
		return expr.GetLexpr(), link.GetSubselect().GetSelectStmt()
	}
	return nil, nil
}

func (l localizer) member(left *pg.Node, query *pg.SelectStmt) (local, bool) {
	found, ok := l.value(left)
	if !ok || !found.strict || l.independent {
		return local{}, false
	}
	copied, reads := l.copyQuery(query, l.level)
	if copied == nil {
		return local{}, false
	}
	return local{node: syntax.Subquery(pg.SubLinkType_ANY_SUBLINK, found.node, copied), strict: true, dependent: reads}, true
}

// value returns an expression unchanged but for its names, if it is safe to evaluate on any row.
func (l localizer) value(node *pg.Node) (local, bool) {
	if l.constant(node) {
		return local{node: node, exact: true}, true
	}
	if ref := node.GetColumnRef(); ref != nil {
		s, column := resolve(ref, l.visible, l.level)
		return local{node: syntax.Column(column), strict: true, exact: true}, s == l.source && l.allows(column)
	}
	copied := proto.CloneOf(node)
	operands, strict := l.operands(copied)
	result := local{node: copied, exact: true}
	for _, operand := range operands {
		found, ok := l.value(operand)
		if !ok {
			return local{}, false
		}
		operand.Node, result.strict = found.node.GetNode(), result.strict || (found.strict && strict)
	}
	return result, len(operands) > 0
}

// operands returns the parts of a safe operation, and whether a NULL in one of them keeps it from being true.
func (l localizer) operands(node *pg.Node) (operands []*pg.Node, strict bool) {
	switch n := node.GetNode().(type) {
	case *pg.Node_AExpr:
		return l.operatorOperands(n.AExpr)
	case *pg.Node_FuncCall:
		if call := n.FuncCall; l.builtIn(call.GetFuncname(), rowFunctions) && call.GetOver() == nil {
			return call.GetArgs(), true
		}
	case *pg.Node_TypeCast:
		if name := n.TypeCast.GetTypeName(); l.builtIn(name.GetNames(), []string{"text", "varchar"}) && len(name.GetArrayBounds()) == 0 {
			return []*pg.Node{n.TypeCast.GetArg()}, n.TypeCast.GetArg().GetRowExpr() == nil
		}
	case *pg.Node_CollateClause:
		return []*pg.Node{n.CollateClause.GetArg()}, true
	case *pg.Node_RowExpr:
		return n.RowExpr.GetArgs(), true
	}
	return nil, false
}

func (l localizer) operatorOperands(expr *pg.A_Expr) (operands []*pg.Node, strict bool) {
	left, right := expr.GetLexpr(), expr.GetRexpr()
	if left == nil {
		return nil, false
	}
	// Comparing rows stops at the first pair that differs, so only equality looks at every field.
	strict = (left.GetRowExpr() == nil && right.GetRowExpr() == nil) || syntax.Last(expr.GetName()) == "="
	safe := l.builtIn(expr.GetName(), comparisons, otherOperators)
	switch expr.GetKind() {
	case pg.A_Expr_Kind_AEXPR_OP:
		if safe || (l.builtIn(expr.GetName(), []string{"/", "%"}) && right.GetAConst().GetIval().GetIval() > 0) {
			return []*pg.Node{left, right}, strict
		}
	case pg.A_Expr_Kind_AEXPR_IN, pg.A_Expr_Kind_AEXPR_OP_ANY, pg.A_Expr_Kind_AEXPR_LIKE, pg.A_Expr_Kind_AEXPR_ILIKE:
		if safe && l.constant(right) {
			return []*pg.Node{left}, strict
		}
	case pg.A_Expr_Kind_AEXPR_BETWEEN:
		if l.constant(right) && !slices.Contains(l.Session.Shadowed, "<=") && !slices.Contains(l.Session.Shadowed, ">=") {
			return []*pg.Node{left}, strict
		}
	}
	return nil, false
}

// constant reports whether an expression has one value, before the statement and during it.
func (a *analysis) constant(node *pg.Node) bool {
	return !syntax.Any(func(node *pg.Node) bool {
		switch n := node.GetNode().(type) {
		case *pg.Node_FuncCall:
			routine := a.Routines[syntax.Last(n.FuncCall.GetFuncname())]
			return routine.Aggregate || routine.ReturnsSet || !a.repeatable(node)
		case *pg.Node_AExpr:
			return !a.repeatable(node)
		case *pg.Node_AConst, *pg.Node_ParamRef, *pg.Node_TypeCast, *pg.Node_AArrayExpr, *pg.Node_RowExpr, *pg.Node_List,
			*pg.Node_String_, *pg.Node_Integer, *pg.Node_SqlvalueFunction, *pg.Node_CoalesceExpr, *pg.Node_MinMaxExpr,
			*pg.Node_CollateClause, *pg.Node_NamedArgExpr:
			return false
		}
		return true
	}, node)
}
