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
	a, b := args[0], args[1]
	_, scale := span(args)
	if scale > maxOperandScale {
		return nil, Refuse("numeric division with %d digits after the point", scale)
	}
	shown := integer("CAST(greatest(16 - 4 * CAST(floor(($1 - $2 - 1) / 1e4) AS INTEGER), $3, $4) AS INTEGER)",
		magnitude(a), magnitude(b), ShownScale(a), ShownScale(b))
	dividend := wide(tree.Both("($1 * $2)"), unscaled(a, scale), powerOfTen(shown))
	digits := wide(tree.Form{
		Trino:  "CAST(($1 * 2 + $2 - ($1 * 2 + $2) % ($2 * 2)) / ($2 * 2) AS DECIMAL(38, 0))",
		DuckDB: "(($1 * 2 + $2) // ($2 * 2))",
	}, dividend, unscaled(b, scale))

	t := tree.Decimal(tree.MaxDigits-quotientScale, quotientScale)
	unit := "0." + strings.Repeat("0", quotientScale-1) + "1"
	size := tree.Apply(t, tree.Form{
		Trino:  "CAST(CAST($1 AS VARCHAR) || 'e-' || CAST($2 AS VARCHAR) AS " + t.Engine().Trino + ")",
		DuckDB: fmt.Sprintf("(CAST($1 * $3 AS DECIMAL(38, 0)) * CAST('%s' AS %s))", unit, t.Engine().DuckDB),
	}, digits, shown, powerOfTen(integer(fmt.Sprintf("(%d - $1)", quotientScale), shown)))
	size = narrowIf(condition(fmt.Sprintf("($1 > %d)", quotientScale), shown), size)

	quotient := tree.Apply(t, tree.Both(fmt.Sprintf(
		"CASE WHEN $1 = 0 AND $2 <> 0 THEN CAST(0 AS %[1]s) ELSE CAST($3 * CAST(sign($1) * sign($2) AS DECIMAL(1, 0)) AS %[1]s) END",
		t.Engine().Trino)), a, b, size)
	quotient = failIf(condition("($1 IS NOT NULL AND $2 = 0)", a, b), "division by zero", quotient)
	return quotient.With(tree.Costly | divisorTraits(b)).Showing(&tree.Shown{Scale: shown}), nil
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
