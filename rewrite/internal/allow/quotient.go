package allow

import (
	"fmt"
	"strings"

	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// Postgres rounds a quotient at a scale that it picks from the operands' values, for at least 16 significant digits.
// That rounding decides real comparisons: 4 > 1.2 * (10.0 / 3) is true. So the engine does the same, in integers.
const (
	// quotientScale holds Postgres's scale for any quotient above 0.0001, and for most above 0.00000001.
	quotientScale = 24
	// maxOperandScale leaves the scaled dividend room for its digits before the point.
	maxOperandScale = 12
	// Postgres counts in digits of base 10,000.
	baseDigits = 4
)

var wideInteger = tree.Form{Trino: "DECIMAL(38, 0)", DuckDB: "HUGEINT"}

func divide(_ Session, args []*tree.Expr) (*tree.Expr, error) {
	if _, scale := span(args); scale > maxOperandScale {
		return nil, Refuse("numeric division with %d digits after the point", scale)
	}
	operands := []*tree.Expr{args[0], args[1], ShownScale(args[0]), ShownScale(args[1])}
	quotient := let("operands", operands, func(v []*tree.Expr) *tree.Expr {
		return let("scale", []*tree.Expr{chosenScale(v)}, func(scale []*tree.Expr) *tree.Expr {
			return roundedQuotient(v[0], v[1], scale[0])
		})
	})
	return quotient.With(tree.Costly | divisorTraits(args[1])).Showing(&tree.Shown{Scale: let("operands", operands, chosenScale)}), nil
}

// let evaluates values once for a body that reads them many times. The body may read nothing but them, and those of
// an outer let of another name.
func let(name string, values []*tree.Expr, body func([]*tree.Expr) *tree.Expr) *tree.Expr {
	variables := make([]*tree.Expr, len(values))
	for i, value := range values {
		variables[i] = tree.Apply(value.Type, tree.Both(fmt.Sprintf("%s[%d]", name, i+1)))
	}
	result := body(variables)
	return tree.Apply(result.Type, tree.Form{
		Trino:  "transform(ARRAY[$1], " + name + " -> $2)[1]",
		DuckDB: "list_transform([$1], lambda " + name + ": $2)[1]",
	}, tree.Join(result.Type, "row(", ", ", values...), result)
}

// chosenScale returns Postgres's scale for a quotient, given its operands and then their scales.
func chosenScale(v []*tree.Expr) *tree.Expr {
	return integer("CAST(greatest(16 - 4 * CAST(floor(($1 - $2 - 1) / 1e4) AS INTEGER), $3, $4) AS INTEGER)",
		magnitude(v[0]), magnitude(v[1]), v[2], v[3])
}

// roundedQuotient rounds half away from zero.
func roundedQuotient(a, b, scale *tree.Expr) *tree.Expr {
	common := max(a.Type.Scale, b.Type.Scale)
	dividend := wide(tree.Both("($1 * $2 * 2 + $3)"), unscaled(a, common), powerOfTen(scale), unscaled(b, common))
	digits := wide(tree.Form{
		Trino:  "CAST(($1 - $1 % ($2 * 2)) / ($2 * 2) * $3 AS DECIMAL(38, 0))",
		DuckDB: "($1 // ($2 * 2) * $3)",
	}, dividend, unscaled(b, common), integer("CAST(sign($1) * sign($2) AS INTEGER)", a, b))

	t := tree.Decimal(tree.MaxDigits-quotientScale, quotientScale)
	unit := "0." + strings.Repeat("0", quotientScale-1) + "1"
	quotient := tree.Apply(t, tree.Form{
		Trino:  "CAST(CAST($1 AS VARCHAR) || 'e-' || CAST($2 AS VARCHAR) AS " + t.Engine().Trino + ")",
		DuckDB: fmt.Sprintf("(CAST($1 * $3 AS DECIMAL(38, 0)) * CAST('%s' AS %s))", unit, t.Engine().DuckDB),
	}, digits, scale, powerOfTen(integer("($1 - $2)", tree.Int(quotientScale), scale)))
	quotient = narrowIf(condition("($1 > $2)", scale, tree.Int(quotientScale)), quotient)
	quotient = tree.Apply(t, t.Engine().Within("CASE WHEN $1 = 0 THEN CAST(0 AS %s) ELSE $2 END"), a, quotient)
	quotient = failIf(condition("($1 = 0)", b), "division by zero", quotient)
	return tree.Apply(t, tree.Both("CASE WHEN $1 IS NOT NULL AND $2 IS NOT NULL THEN $3 END"), a, b, quotient)
}

func wide(form tree.Form, args ...*tree.Expr) *tree.Expr {
	return tree.Apply(tree.Decimal(tree.MaxDigits, 0), form, args...)
}

// unscaled returns the integer |e| × 10^scale, for a scale no less than e's.
func unscaled(e *tree.Expr, scale int) *tree.Expr {
	digits := fmt.Sprintf("CAST(replace(CAST(abs($1) AS VARCHAR), '.', '') || '%s' AS %%s)", strings.Repeat("0", scale-e.Type.Scale))
	return wide(wideInteger.Within(digits), e)
}

func powerOfTen(exponent *tree.Expr) *tree.Expr {
	return wide(wideInteger.Within("CAST(rpad('1', $1 + 1, '0') AS %s)"), exponent)
}

// magnitude returns 10,000 times the position of e's first digit in base 10,000, plus that digit.
func magnitude(e *tree.Expr) *tree.Expr {
	fraction := (e.Type.Scale + baseDigits - 1) / baseDigits
	digits := tree.Cast(unscaled(e, fraction*baseDigits), tree.Of(tree.Text))
	return integer(fmt.Sprintf("CASE WHEN $1 = 0 THEN 0 ELSE (CAST(floor((length($2) - 1) / 4e0) AS INTEGER) - %d) * 10000"+
		" + CAST(substr($2, 1, (length($2) - 1) %% 4 + 1) AS INTEGER) END", fraction), e, digits)
}
