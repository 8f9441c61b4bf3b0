package allow

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// Postgres's numeric has no limit, and an engine's decimal has 38 digits. Past them Trino rounds without a word, so
// no operation here is given operands that could take it there. They are cast down first, which raises 22003 on a
// value that does not fit: see tree.Narrow.

var integerDigits = map[uint32]int{tree.Int2: 5, tree.Int4: 10, tree.Int8: 19}

// leastWhole is the fewest digits before the point that are worth trying.
const leastWhole = 6

type build = func(Session, []*tree.Expr) (*tree.Expr, error)

func numericEntries() []Entry {
	one, two := types(tree.Numeric), types(tree.Numeric, tree.Numeric)
	entries := []Entry{
		{Name: "+", Args: two, Build: adding("+")},
		{Name: "-", Args: two, Build: adding("-")},
		{Name: "*", Args: two, Build: multiply},
		{Name: "/", Args: two, Build: divide},
		{Name: "%", Args: two, Build: remainder},
		{Name: "mod", Args: two, Build: remainder},
		{Name: "-", Args: one, Build: keepingScale("(- $1)")},
		{Name: "abs", Args: one, Build: keepingScale("abs($1)")},
		{Name: "sign", Args: one, Build: whole("sign($1)")},
		{Name: "floor", Args: one, Build: whole("floor($1)")},
		{Name: "ceil", Args: one, Build: whole("ceil($1)")},
		{Name: "ceiling", Args: one, Build: whole("ceil($1)")},
		{Name: "trunc", Args: one, Build: whole("CASE WHEN sign($1) < 0 THEN ceil($1) ELSE floor($1) END")},
		{Name: "round", Args: one, Build: whole("$1")},
		{Name: "round", Args: types(tree.Numeric, tree.Int4), Build: round},
	}
	for _, oid := range []uint32{tree.Int2, tree.Int4, tree.Int8} {
		entries = append(entries,
			Entry{Name: "::numeric", Args: types(oid), Build: func(_ Session, args []*tree.Expr) (*tree.Expr, error) {
				return tree.Cast(args[0], tree.Decimal(integerDigits[oid], 0)), nil
			}},
			Entry{Name: "::" + tree.Of(oid).Name(), Args: one, Traits: tree.Raises, Build: toInteger(oid)})
	}
	return entries
}

// parseNumeric reads the text of a numeric that declares no precision. The digits that it allows leave room for a product.
func parseNumeric(e *tree.Expr) *tree.Expr {
	const whole, scale = 18, 8
	t := tree.Decimal(whole, scale)
	t.Domain = e.Type.Domain
	fits := matches(e, fmt.Sprintf(`^-?\d{1,%d}(\.\d{1,%d})?$`, whole, scale))
	shown := integer("CAST(CASE WHEN strpos($1, '.') > 0 THEN length($1) - strpos($1, '.') ELSE 0 END AS INTEGER)", e)
	return showing(narrowIf(condition("(NOT $1)", fits), tree.Cast(e, t)), shown, 0)
}

// span returns the most digits that any of the values has before its point, and after.
func span(values []*tree.Expr) (whole, scale int) {
	for _, value := range values {
		whole, scale = max(whole, value.Type.Whole()), max(scale, value.Type.Scale)
	}
	return whole, scale
}

// fit casts e to a decimal of at least its scale, and keeps the scale that Postgres shows.
func fit(e *tree.Expr, whole, scale int) *tree.Expr {
	to := tree.Decimal(whole, scale)
	switch {
	case e.Type.Precision == to.Precision && e.Type.Scale == scale:
		return e
	case e.IsNull():
		return tree.Null(to)
	}
	cast := tree.Cast(e, to)
	if whole < e.Type.Whole() {
		cast.Traits |= tree.Narrow
	}
	return showing(cast, ShownScale(e), leastScale(e))
}

// room returns how many of the wanted digits before the point fit within limit.
func room(whole, scale, limit int) (int, error) {
	if whole+scale > limit && limit-scale < leastWhole {
		return 0, Refuse("numeric arithmetic with %d digits after the point", scale)
	}
	return min(whole, limit-scale), nil
}

func sameDecimal(values []*tree.Expr) ([]*tree.Expr, error) {
	whole, scale := span(values)
	whole, err := room(whole, scale, tree.MaxDigits)
	if err != nil {
		return nil, err
	}
	fitted := make([]*tree.Expr, len(values))
	for i, value := range values {
		fitted[i] = fit(value, whole, scale)
	}
	return fitted, nil
}

// ShownScale returns the scale at which Postgres prints a numeric.
func ShownScale(e *tree.Expr) *tree.Expr {
	if e.Shown != nil {
		return e.Shown.Scale
	}
	return tree.Int(e.Type.Scale)
}

func leastScale(e *tree.Expr) int {
	if e.Shown != nil {
		return e.Shown.Least
	}
	return e.Type.Scale
}

func showing(e, scale *tree.Expr, least int) *tree.Expr {
	if least == e.Type.Scale {
		return e.Showing(nil)
	}
	return e.Showing(&tree.Shown{Scale: scale, Least: least})
}

// ShownOfChoice says how Postgres shows a choice among unified values. The function makes the same choice among scales.
func ShownOfChoice(values []*tree.Expr, choose func(scales []*tree.Expr) *tree.Expr) *tree.Shown {
	if !slices.ContainsFunc(values, func(e *tree.Expr) bool { return e.Shown != nil }) {
		return nil
	}
	least, scales := tree.MaxDigits, make([]*tree.Expr, len(values))
	for i, value := range values {
		least, scales[i] = min(least, leastScale(value)), ShownScale(value)
	}
	return &tree.Shown{Scale: choose(scales), Least: least}
}

// scaleUnlessNull is for choices that pass over NULL.
func scaleUnlessNull(e *tree.Expr) *tree.Expr {
	return integer("CASE WHEN $1 IS NOT NULL THEN $2 END", e, ShownScale(e))
}

// arithmetic gives the result exactly type t. DuckDB computes in the width of its operands, so the first is widened.
func arithmetic(operator string, t tree.Type, a, b *tree.Expr) *tree.Expr {
	wide := tree.Decimal(t.Precision-a.Type.Scale, a.Type.Scale).Engine().DuckDB
	form := tree.Form{Trino: "$1 " + operator + " $2", DuckDB: "CAST($1 AS " + wide + ") " + operator + " $2"}
	return tree.Apply(t, form.Within("CAST(%s AS "+t.Engine().Trino+")"), a, b)
}

func adding(operator string) build {
	return func(_ Session, args []*tree.Expr) (*tree.Expr, error) {
		whole, scale := span(args)
		whole, err := room(whole, scale, tree.MaxDigits-1)
		if err != nil {
			return nil, err
		}
		a, b := args[0], args[1]
		sum := arithmetic(operator, tree.Decimal(whole+1, scale), atMost(a, whole), atMost(b, whole))
		return showing(sum, integer("greatest($1, $2)", ShownScale(a), ShownScale(b)), max(leastScale(a), leastScale(b))), nil
	}
}

func atMost(e *tree.Expr, whole int) *tree.Expr {
	return fit(e, min(whole, e.Type.Whole()), e.Type.Scale)
}

func multiply(_ Session, args []*tree.Expr) (*tree.Expr, error) {
	a, b := args[0], args[1]
	scale := a.Type.Scale + b.Type.Scale
	whole, err := room(a.Type.Whole()+b.Type.Whole(), scale, tree.MaxDigits-1)
	if err != nil {
		return nil, err
	}
	// The wider operand gives up digits first.
	forA := min(a.Type.Whole(), max(whole/2, whole-b.Type.Whole()))
	product := arithmetic("*", tree.Decimal(whole, scale), atMost(a, forA), atMost(b, whole-forA))
	product.Form.Hasty = hastyProduct(product.Type, a.Type, b.Type)
	return showing(product, integer("($1 + $2)", ShownScale(a), ShownScale(b)), leastScale(a)+leastScale(b)), nil
}

// hastyProduct multiplies in 64 bits, where DuckDB is several times as fast and checks for overflow. It is empty where
// that is likely: with many digits after the point, or with an operand as wide as a sum.
func hastyProduct(t, a, b tree.Type) string {
	const digits, mostScale, sumDigits = 18, 8, 32
	if t.Precision <= digits || t.Scale > mostScale || max(a.Precision, b.Precision) >= sumDigits {
		return ""
	}
	narrow := func(of tree.Type) string { return tree.Decimal(digits-of.Scale, of.Scale).Engine().DuckDB }
	return fmt.Sprintf("CAST(CAST($1 AS %s) * CAST($2 AS %s) AS %s)", narrow(a), narrow(b), t.Engine().DuckDB)
}

func remainder(_ Session, args []*tree.Expr) (*tree.Expr, error) {
	same, err := sameDecimal(args)
	if err != nil {
		return nil, err
	}
	a, b, t := args[0], args[1], same[0].Type.Unmodified()
	result := tree.Cast(tree.Apply(t, tree.Both("$1 % $2"), same...), t).With(divisorTraits(b))
	return showing(result, integer("greatest($1, $2)", ShownScale(a), ShownScale(b)), max(leastScale(a), leastScale(b))), nil
}

func keepingScale(sql string) build {
	return func(_ Session, args []*tree.Expr) (*tree.Expr, error) {
		return tree.Apply(args[0].Type.Unmodified(), tree.Both(sql), args...).Showing(args[0].Shown), nil
	}
}

// whole builds a function whose result has no fraction. A cast to fewer digits rounds half away from zero.
func whole(sql string) build {
	return func(_ Session, args []*tree.Expr) (*tree.Expr, error) {
		t := args[0].Type
		return tree.Cast(tree.Apply(t, tree.Both(sql), args...), tree.Decimal(t.Whole()+min(t.Scale, 1), 0)), nil
	}
}

func round(_ Session, args []*tree.Expr) (*tree.Expr, error) {
	value := args[0].Showing(nil)
	scale, ok := smallConstant(args[1])
	if !ok || scale < 0 {
		return nil, Refuse("round to a number of digits that is negative or varies")
	}
	if scale < value.Type.Scale {
		return tree.Cast(value, tree.Decimal(value.Type.Whole()+1, scale)), nil
	}
	digits, err := room(value.Type.Whole(), scale, tree.MaxDigits)
	if err != nil {
		return nil, err
	}
	return fit(value, digits, scale).Showing(nil).As(tree.Decimal(digits, scale)), nil
}

// smallConstant returns the value of an integer constant that is far from overflowing.
func smallConstant(e *tree.Expr) (int, bool) {
	if e.Constant == nil {
		return 0, false
	}
	n, err := strconv.ParseInt(e.Constant.Text, 10, 24)
	return int(n), err == nil
}

func toInteger(oid uint32) build {
	return func(s Session, args []*tree.Expr) (*tree.Expr, error) {
		rounded, err := Function(s, "round", args[0])
		if err != nil {
			return nil, err
		}
		return Coerce(s, tree.Cast(rounded, tree.Of(tree.Int8)), oid)
	}
}

// Declare translates a cast to numeric(precision, scale).
func Declare(s Session, e *tree.Expr, precision, scale int) (*tree.Expr, error) {
	if precision > tree.MaxDigits || scale < 0 || scale > precision {
		return nil, Refuse("a cast to numeric(%d, %d)", precision, scale)
	}
	e, err := Coerce(s, e, tree.Numeric)
	if err != nil {
		return nil, err
	}
	// DuckDB checks the range before it rounds, so 9.99 would fit numeric(2, 1).
	if scale < e.Type.Scale {
		e = tree.Cast(e, tree.Decimal(e.Type.Whole()+1, scale))
	}
	cast := tree.Cast(e, tree.Declared(precision, scale))
	if precision-scale < e.Type.Whole() {
		cast.Traits |= tree.Raises
	}
	return cast, nil
}
