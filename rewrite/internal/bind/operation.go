package bind

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

func (s *Scope) operation(expr *pg.A_Expr) (*tree.Expr, error) {
	b := s.binder
	name, builtin := b.builtin(expr.GetName())
	if !builtin {
		return nil, allow.Refuse("operator %s, which is redefined on the search path", name)
	}
	operands := append([]*pg.Node{expr.GetLexpr()}, expr.GetRexpr().GetList().GetItems()...)
	if len(operands) == 1 {
		operands = append(operands, expr.GetRexpr())
	}
	if expr.GetLexpr() == nil {
		operands = operands[1:]
	}
	args, err := s.exprs(operands...)
	if err != nil {
		return nil, err
	}
	switch expr.GetKind() {
	case pg.A_Expr_Kind_AEXPR_OP, pg.A_Expr_Kind_AEXPR_LIKE, pg.A_Expr_Kind_AEXPR_ILIKE:
		return allow.Operator(b, name, args...)
	case pg.A_Expr_Kind_AEXPR_DISTINCT:
		return allow.Compare(b, allow.Distinct, args[0], args[1])
	case pg.A_Expr_Kind_AEXPR_NOT_DISTINCT:
		return not(allow.Compare(b, allow.Distinct, args[0], args[1]))
	case pg.A_Expr_Kind_AEXPR_NULLIF:
		return allow.NullIf(b, args[0], args[1])
	case pg.A_Expr_Kind_AEXPR_BETWEEN:
		return b.between(args, ">=", "AND", "<=")
	case pg.A_Expr_Kind_AEXPR_NOT_BETWEEN:
		return b.between(args, "<", "OR", ">")
	case pg.A_Expr_Kind_AEXPR_IN:
		if name == "<>" {
			return not(b.in(args[0], args[1:]))
		}
		return b.in(args[0], args[1:])
	case pg.A_Expr_Kind_AEXPR_OP_ANY:
		if name == "=" {
			return b.inArray(args[0], args[1])
		}
	case pg.A_Expr_Kind_AEXPR_OP_ALL:
		if name == "<>" {
			return not(b.inArray(args[0], args[1]))
		}
	default:
	}
	return nil, allow.Refuse("operator %s in this form", name)
}

func (b *Binder) between(args []*tree.Expr, low, connective, high string) (*tree.Expr, error) {
	first, err := b.operator(low, args[0], args[1])
	if err != nil {
		return nil, err
	}
	second, err := b.operator(high, args[0], args[2])
	if err != nil {
		return nil, err
	}
	if connective == "AND" {
		return tree.And(first, second), nil
	}
	return tree.Join(boolean, "(", " OR ", first, second), nil
}

// in follows Postgres, which makes an array of the constants if there are several, and compares the rest one by one.
func (b *Binder) in(value *tree.Expr, list []*tree.Expr) (*tree.Expr, error) {
	var constants, others, tests []*tree.Expr
	for _, item := range list {
		if item.Constant != nil {
			constants = append(constants, item)
		} else {
			others = append(others, item)
		}
	}
	if len(constants) > 1 {
		test, err := allow.In(b, value, constants)
		if err != nil {
			return nil, err
		}
		tests, list = append(tests, test), others
	}
	for _, item := range list {
		test, err := allow.Compare(b, "=", value, item)
		if err != nil {
			return nil, err
		}
		tests = append(tests, test)
	}
	if len(tests) == 1 {
		return tests[0], nil
	}
	return tree.Join(boolean, "(", " OR ", tests...), nil
}

func (b *Binder) inArray(value, array *tree.Expr) (*tree.Expr, error) {
	list, err := b.elements(array, value.Type)
	if err != nil {
		return nil, err
	}
	return allow.AnyOf(b, value, list)
}
