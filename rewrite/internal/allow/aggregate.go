package allow

import (
	"slices"

	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// A Fold turns an aggregate call into its value for a group or for a window.
type Fold func(call *tree.Expr) *tree.Expr

// An Aggregate translates one of pg_catalog's aggregates. All of them pass over NULL.
type Aggregate struct {
	Name string
	// Args holds the types that the one argument may have. If it is nil, any will do.
	Args  []uint32
	Build func(s Session, fold Fold, arg *tree.Expr) (*tree.Expr, error)
}

var (
	exact   = types(tree.Int2, tree.Int4, tree.Int8, tree.Numeric)
	ordered = slices.Concat(exact, moments, types(tree.Time, tree.Text, tree.Varchar, tree.Char, tree.Float4, tree.Float8))
)

// Aggregates is the allow-list of aggregates. Each is also a window function.
var Aggregates = []Aggregate{
	{Name: "count", Build: simply(tree.Int8, "count($1)")},
	{Name: "sum", Args: types(tree.Int2, tree.Int4), Build: sumIntegers},
	{Name: "sum", Args: types(tree.Int8, tree.Numeric), Build: sumDecimals},
	{Name: "sum", Args: types(tree.Float8), Build: sumFloats},
	{Name: "avg", Args: exact, Build: average(sumDecimals)},
	{Name: "avg", Args: types(tree.Float8), Build: average(sumFloats)},
	{Name: "avg", Args: types(tree.Float4), Build: averageReals},
	{Name: "min", Args: ordered, Build: extreme("min")},
	{Name: "max", Args: ordered, Build: extreme("max")},
	{Name: "bool_and", Args: types(tree.Bool), Build: simply(tree.Bool, "bool_and($1)")},
	{Name: "every", Args: types(tree.Bool), Build: simply(tree.Bool, "bool_and($1)")},
	{Name: "bool_or", Args: types(tree.Bool), Build: simply(tree.Bool, "bool_or($1)")},
}

// IsAggregate reports whether an aggregate of that name is listed.
func IsAggregate(name string) bool {
	return slices.ContainsFunc(Aggregates, func(a Aggregate) bool { return a.Name == name })
}

// Aggregated translates a call of an aggregate.
func Aggregated(s Session, name string, fold Fold, arg *tree.Expr) (*tree.Expr, error) {
	for _, a := range Aggregates {
		if a.Name == name && arg.Printable() && (a.Args == nil || slices.Contains(a.Args, arg.Type.OID) && !arg.Type.Inert()) {
			return a.Build(s, fold, arg)
		}
	}
	return nil, Refuse("%s(%s)", name, arg.Type)
}

func call(t tree.Type, sql string, args ...*tree.Expr) *tree.Expr {
	return tree.Apply(t, tree.Both(sql), args...)
}

func simply(result uint32, sql string) func(Session, Fold, *tree.Expr) (*tree.Expr, error) {
	return func(_ Session, fold Fold, arg *tree.Expr) (*tree.Expr, error) {
		return fold(call(tree.Of(result), sql, arg)), nil
	}
}

func sumIntegers(_ Session, fold Fold, arg *tree.Expr) (*tree.Expr, error) {
	return tree.Cast(fold(call(tree.Of(tree.Int8), "sum($1)", arg)), tree.Of(tree.Int8)), nil
}

func sumDecimals(s Session, fold Fold, arg *tree.Expr) (*tree.Expr, error) {
	arg, err := Coerce(s, arg, tree.Numeric)
	if err != nil {
		return nil, err
	}
	// No table has 10^17 rows, which lets a sum of bigint fit.
	const countDigits = 17
	whole := arg.Type.Whole() + countDigits
	t := tree.Decimal(min(whole, tree.MaxDigits-arg.Type.Scale), arg.Type.Scale)
	sum := tree.Cast(fold(call(t, "sum($1)", arg)), t)
	if t.Whole() < whole {
		sum.Traits |= tree.Narrow
	}
	if arg.Shown != nil {
		sum.Shown = &tree.Shown{Scale: fold(integer("max($1)", scaleUnlessNull(arg))), Least: arg.Shown.Least}
	}
	return sum, nil
}

// sumFloats leaves it to Postgres to tell an overflow from a sum of infinities, and to keep the sign of a zero.
func sumFloats(_ Session, fold Fold, arg *tree.Expr) (*tree.Expr, error) {
	sum := fold(call(tree.Of(tree.Float8), "sum($1)", arg))
	huge := fold(condition("bool_or($1)", condition("(abs($1) > 1e140 AND NOT $2 AND $3)", arg, isInfinite(arg),
		tree.Apply(tree.Of(tree.Bool), nanForm("(NOT ¤($1))"), arg))))
	negativeZero := fold(condition("bool_and($1)", condition("($1 = 0 AND 1e0 / $1 < 0)", arg)))
	return narrowIf(condition("($1 OR $2)", huge, negativeZero), sum), nil
}

func average(sum func(Session, Fold, *tree.Expr) (*tree.Expr, error)) func(Session, Fold, *tree.Expr) (*tree.Expr, error) {
	return func(s Session, fold Fold, arg *tree.Expr) (*tree.Expr, error) {
		total, err := sum(s, fold, arg)
		if err != nil {
			return nil, err
		}
		mean, err := Operator(s, "/", total, fold(call(tree.Of(tree.Int8), "count($1)", arg)))
		if err != nil {
			return nil, err
		}
		// The sum is NULL whenever the count is zero.
		mean.Traits &^= tree.Raises &^ total.Traits
		return mean, nil
	}
}

// averageReals follows Postgres, which adds them in double precision. Its sum of reals does not, and so is not listed.
func averageReals(s Session, fold Fold, arg *tree.Expr) (*tree.Expr, error) {
	widened, err := Coerce(s, arg, tree.Float8)
	if err != nil {
		return nil, err
	}
	return average(sumFloats)(s, fold, widened)
}

func extreme(name string) func(Session, Fold, *tree.Expr) (*tree.Expr, error) {
	return func(s Session, fold Fold, arg *tree.Expr) (*tree.Expr, error) {
		if arg.Type.Opaque {
			arg = parseNumeric(arg)
		}
		key, err := SortValue(s, arg)
		if err != nil {
			return nil, err
		}
		t := arg.Type.Unmodified()
		switch {
		case t.OID == tree.Varchar:
			t.OID = tree.Text
		case t.OID == tree.Char:
			return fold(call(t, name+"_by($1, $2)", arg, key)), nil
		case IsFloat(t) && name == "max":
			// Trino's max passes over NaN.
			nan := tree.Apply(t, nanForm("CASE WHEN ¤($1) THEN $1 END"), arg)
			return call(t, "coalesce($1, $2)", fold(call(t, "max($1)", nan)), fold(call(t, "max($1)", arg))), nil
		}
		best := fold(call(t, name+"($1)", arg)).With(arg.Traits & tree.Narrow)
		if arg.Shown != nil {
			best = best.Showing(&tree.Shown{Scale: fold(integer(name+"_by($1, $2)", arg.Shown.Scale, arg)), Least: arg.Shown.Least})
		}
		return best, nil
	}
}

// A Recipe is an aggregate that Postgres finishes. The engine gives it the count ($1), the sum ($2) and, if
// Squares is set, the sum of squares ($3), all as numeric.
type Recipe struct {
	Squares bool
	SQL     string
}

// Recipes holds them by name. They apply to integers and numeric.
var Recipes = map[string]Recipe{
	"avg":         {SQL: "pg_catalog.numeric_div($2, $1)"},
	"variance":    spread(sampleSize, "v"),
	"var_samp":    spread(sampleSize, "v"),
	"var_pop":     spread("$1", "v"),
	"stddev":      spread(sampleSize, root),
	"stddev_samp": spread(sampleSize, root),
	"stddev_pop":  spread("$1", root),
}

const (
	sampleSize = "pg_catalog.numeric_sub($1, 1)"
	// The root has the variance's scale. It is taken with so many more digits that rounding twice changes nothing.
	root = "pg_catalog.round(pg_catalog.sqrt(pg_catalog.round(v, 400)), pg_catalog.scale(v))"
)

// spread follows Postgres's own steps, which give a bare 0 if the values are all equal.
func spread(size, result string) Recipe {
	return Recipe{Squares: true, SQL: "(SELECT " + result + " FROM (SELECT CASE" +
		" WHEN pg_catalog.numeric_le(" + size + ", 0) THEN NULL WHEN pg_catalog.numeric_le(d, 0) THEN 0" +
		" ELSE pg_catalog.numeric_div(d, pg_catalog.numeric_mul($1, " + size + ")) END AS v" +
		" FROM pg_catalog.numeric_sub(pg_catalog.numeric_mul($1, $3), pg_catalog.numeric_mul($2, $2)) d) spread)"}
}

// Parts returns the aggregates that a recipe reads.
func (r Recipe) Parts(s Session, fold Fold, arg *tree.Expr) ([]*tree.Expr, error) {
	if !slices.Contains(exact, arg.Type.OID) || arg.Type.Inert() {
		return nil, Refuse("this aggregate of %s", arg.Type)
	}
	arg, err := Coerce(s, arg, tree.Numeric)
	if err != nil {
		return nil, err
	}
	count := tree.Cast(fold(call(tree.Of(tree.Int8), "count($1)", arg)), tree.Decimal(integerDigits[tree.Int8], 0))
	sum, err := sumDecimals(s, fold, arg)
	if err != nil || !r.Squares {
		return []*tree.Expr{count, sum}, err
	}
	square, err := multiply(s, []*tree.Expr{arg, arg})
	if err != nil {
		return nil, err
	}
	squares, err := sumDecimals(s, fold, square)
	if err != nil {
		return nil, err
	}
	return []*tree.Expr{count, sum, squares.With(square.Traits)}, nil
}
