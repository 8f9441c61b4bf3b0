package allow

import (
	"fmt"
	"slices"
	"strings"

	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// Case translates a CASE. It has one more result than conditions, which is its ELSE.
func Case(s Session, conditions, results []*tree.Expr) (*tree.Expr, error) {
	// Postgres looks at the ELSE first when it picks the type.
	last := len(conditions)
	unified, err := Unify(s, slices.Concat(results[last:], results[:last]))
	if err != nil {
		return nil, err
	}
	choose := func(values []*tree.Expr) *tree.Expr {
		var arms strings.Builder
		for i := range conditions {
			fmt.Fprintf(&arms, " WHEN $%d THEN $%d", len(values)+i+1, i+2)
		}
		return tree.Apply(values[0].Type, tree.Both("CASE"+arms.String()+" ELSE $1 END"), slices.Concat(values, conditions)...)
	}
	return choose(unified).Showing(ShownOfChoice(unified, choose)), nil
}

// Coalesce translates COALESCE.
func Coalesce(s Session, args []*tree.Expr) (*tree.Expr, error) {
	values, err := Unify(s, args)
	if err != nil {
		return nil, err
	}
	if len(values) == 1 {
		return values[0], nil
	}
	shown := ShownOfChoice(values, func(scales []*tree.Expr) *tree.Expr {
		for i, value := range values {
			scales[i] = scaleUnlessNull(value)
		}
		return tree.Join(tree.Of(tree.Int4), "coalesce(", ", ", scales...)
	})
	return tree.Join(values[0].Type, "coalesce(", ", ", values...).Showing(shown), nil
}

// NullIf translates NULLIF, whose type is that in which its operator takes the first argument.
func NullIf(s Session, value, unwanted *tree.Expr) (*tree.Expr, error) {
	equal, err := Compare(s, "=", value, unwanted)
	if err != nil {
		return nil, err
	}
	oid, _ := commonOID([]*tree.Expr{value, unwanted})
	hasOwnOperator := value.Type.IsInteger() && tree.Of(oid).IsInteger() || IsFloat(value.Type) || momentRank(value.Type.OID) > 0
	if !hasOwnOperator {
		if value, err = Coerce(s, value, oid); err != nil {
			return nil, err
		}
	}
	t := value.Type
	if t.Domain != 0 {
		t = t.Unmodified()
	}
	if t.Collation, err = commonCollation([]*tree.Expr{value, unwanted}); err != nil {
		return nil, err
	}
	return tree.Apply(t, tree.Both("CASE WHEN $1 THEN NULL ELSE $2 END"), equal, value).Showing(value.Shown), nil
}

// Extreme translates GREATEST if the operator is >, and LEAST if it is <. They pass over NULL, and keep the first of equals.
func Extreme(s Session, operator string, args []*tree.Expr) (*tree.Expr, error) {
	values, err := Unify(s, args)
	if err != nil {
		return nil, err
	}
	best := values[0]
	for _, next := range values[1:] {
		beats, err := Compare(s, operator, next, best)
		if err != nil {
			return nil, err
		}
		if best, err = Case(s, []*tree.Expr{condition("($1 IS NULL OR $2)", best, beats)}, []*tree.Expr{next, best}); err != nil {
			return nil, err
		}
		if best.Size > MaxSize {
			return nil, Refuse("GREATEST or LEAST of so many values")
		}
	}
	return best, nil
}

// MaxSize bounds an expression. Forms repeat their arguments, so nesting them grows the SQL exponentially.
const MaxSize = 200_000
