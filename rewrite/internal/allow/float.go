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
		{Name: "ceiling", Args: one, Result: tree.Float8, Form: tree.Both("ceil($1)")},
		{Name: "trunc", Args: one, Result: tree.Float8, Form: tree.Both("CASE WHEN $1 < 0 THEN ceil($1) ELSE floor($1) END")},
		{Name: "round", Args: one, Result: tree.Float8, Form: roundToEven},
		{Name: "sqrt", Args: one, Build: squareRoot},
		{Name: "::int4", Args: one, Traits: tree.Raises, Build: floatToInteger(tree.Int4, "2147483648e0")},
		{Name: "::int8", Args: one, Traits: tree.Raises, Build: floatToInteger(tree.Int8, "9223372036854775808e0")},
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

// roundToEven is C's rint. The engines' own round takes a half away from zero.
var roundToEven = tree.Both("CASE WHEN abs($1 - floor($1)) < abs(ceil($1) - $1)" +
	" OR $1 + 5e-1 = ceil($1) AND ceil($1 / 2) * 2 <> ceil($1) THEN floor($1) ELSE ceil($1) END")

// squareRoot is the one such function that IEEE 754 pins to the last digit. Postgres has its own error for a negative.
func squareRoot(_ Session, args []*tree.Expr) (*tree.Expr, error) {
	return narrowIf(condition("($1 < 0)", args...), call(tree.Of(tree.Float8), "sqrt($1)", args...)), nil
}

func floatToInteger(oid uint32, limit string) build {
	return func(_ Session, args []*tree.Expr) (*tree.Expr, error) {
		rounded := tree.Apply(tree.Of(tree.Float8), roundToEven, args...)
		beyond := condition("(NOT ($1 >= -"+limit+" AND $1 < "+limit+"))", rounded)
		return failIf(beyond, "value out of range for an integer", tree.Cast(rounded, tree.Of(oid))), nil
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
