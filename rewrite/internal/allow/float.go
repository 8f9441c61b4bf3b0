package allow

import "github.com/hybridproxy/hybridproxy/rewrite/internal/tree"

func floatEntries() []Entry {
	one, two := types(tree.Float8), types(tree.Float8, tree.Float8)
	toReal := tree.Both("CAST(CAST($1 AS VARCHAR) AS REAL)")
	toFloat := tree.Both("CAST($1 AS DOUBLE)")
	return []Entry{
		{Name: "+", Args: two, Traits: tree.Overflows, Build: floatOperator("+", "")},
		{Name: "-", Args: two, Traits: tree.Overflows, Build: floatOperator("-", "")},
		{Name: "*", Args: two, Traits: tree.Overflows, Build: floatOperator("*", "($1 * $2 = 0 AND $1 <> 0 AND $2 <> 0)")},
		{Name: "/", Args: two, Build: divideFloats},
		{Name: "-", Args: one, Result: tree.Float8, Form: tree.Both("(- $1)")},
		{Name: "abs", Args: one, Result: tree.Float8, Form: tree.Both("abs($1)")},
		{Name: "floor", Args: one, Result: tree.Float8, Form: tree.Both("floor($1)")},
		{Name: "ceil", Args: one, Result: tree.Float8, Form: tree.Both("ceil($1)")},
		{Name: "::float8", Args: types(tree.Int2), Result: tree.Float8, Form: toFloat},
		{Name: "::float8", Args: types(tree.Int4), Result: tree.Float8, Form: toFloat},
		{Name: "::float8", Args: types(tree.Int8), Result: tree.Float8, Form: toFloat},
		{Name: "::float8", Args: types(tree.Float4), Result: tree.Float8, Form: toFloat},
		// The engines' own casts divide by a power of ten, which rounds twice.
		{Name: "::float8", Args: types(tree.Numeric), Result: tree.Float8, Form: tree.Both("CAST(CAST($1 AS VARCHAR) AS DOUBLE)")},
		{Name: "::float4", Args: types(tree.Int2), Result: tree.Float4, Form: toReal},
		{Name: "::float4", Args: types(tree.Int4), Result: tree.Float4, Form: toReal},
	}
}

func isInfinite(e *tree.Expr) *tree.Expr {
	return tree.Apply(tree.Of(tree.Bool), tree.Form{Trino: "is_infinite($1)", DuckDB: "isinf($1)"}, e)
}

// floatOperator raises where finite operands give infinity, or zero by underflow, as Postgres does.
func floatOperator(operator, underflow string) build {
	return func(_ Session, args []*tree.Expr) (*tree.Expr, error) {
		a, b := args[0], args[1]
		result := tree.Apply(tree.Of(tree.Float8), tree.Both("($1 "+operator+" $2)"), a, b)
		lost := condition("($1 AND NOT $2 AND NOT $3)", isInfinite(result), isInfinite(a), isInfinite(b))
		if underflow != "" {
			lost = condition("($4 OR "+underflow+")", a, b, isInfinite(b), lost)
		}
		return failIf(lost, "value out of range: overflow or underflow", result), nil
	}
}

func divideFloats(s Session, args []*tree.Expr) (*tree.Expr, error) {
	quotient, err := floatOperator("/", "($1 / $2 = 0 AND $1 <> 0 AND NOT $3)")(s, args)
	if err != nil {
		return nil, err
	}
	byZero := tree.Apply(tree.Of(tree.Bool), nanForm("($2 = 0 AND NOT ¤($1))"), args...)
	return failIf(byZero, "division by zero", quotient).With(tree.Overflows | divisorTraits(args[1])), nil
}
