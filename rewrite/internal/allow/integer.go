package allow

import "github.com/hybridproxy/hybridproxy/rewrite/internal/tree"

func integerEntries() []Entry {
	var entries []Entry
	for _, oid := range []uint32{tree.Int2, tree.Int4, tree.Int8} {
		one, two := types(oid), types(oid, oid)
		checked := func(form tree.Form) tree.Form {
			if oid == tree.Int2 {
				return form.Within("CAST(CAST(%s AS SMALLINT) AS INTEGER)")
			}
			return form
		}
		// DuckDB takes the least integer modulo -1 for an overflow.
		modulo := tree.Form{Trino: "($1 % $2)", DuckDB: "($1 % CASE WHEN $2 = -1 THEN 1 ELSE $2 END)"}
		// DuckDB moves constants past the operators +, - and *, and so loses an overflow. It leaves these names alone.
		entries = append(entries, []Entry{
			{Name: "+", Args: two, Result: oid, Traits: tree.Overflows, Form: checked(tree.Form{Trino: "($1 + $2)", DuckDB: "add($1, $2)"})},
			{Name: "-", Args: two, Result: oid, Traits: tree.Overflows, Form: checked(tree.Form{Trino: "($1 - $2)", DuckDB: "subtract($1, $2)"})},
			{Name: "*", Args: two, Result: oid, Traits: tree.Overflows, Form: checked(tree.Form{Trino: "($1 * $2)", DuckDB: "multiply($1, $2)"})},
			{Name: "/", Args: two, Result: oid, Build: dividing(oid, checked(tree.Form{Trino: "($1 / $2)", DuckDB: "($1 // $2)"}))},
			{Name: "%", Args: two, Result: oid, Build: dividing(oid, modulo)},
			{Name: "mod", Args: two, Result: oid, Build: dividing(oid, modulo)},
			{Name: "-", Args: one, Result: oid, Traits: tree.Overflows, Form: checked(tree.Form{Trino: "(- $1)", DuckDB: "subtract($1)"})},
			{Name: "abs", Args: one, Result: oid, Traits: tree.Overflows, Form: checked(tree.Both("abs($1)"))},
			{Name: "&", Args: two, Result: oid, Form: bitwise(oid, "and", "($1 & $2)")},
			{Name: "|", Args: two, Result: oid, Form: bitwise(oid, "or", "($1 | $2)")},
			{Name: "#", Args: two, Result: oid, Form: bitwise(oid, "xor", "xor($1, $2)")},
			{Name: "::text", Args: one, Result: tree.Text, Form: tree.Both("CAST($1 AS VARCHAR)")},
		}...)
	}
	toInt2 := tree.Both("CAST(CAST($1 AS SMALLINT) AS INTEGER)")
	return append(entries, []Entry{
		{Name: "::int2", Args: types(tree.Int4), Result: tree.Int2, Traits: tree.Raises, Form: toInt2},
		{Name: "::int2", Args: types(tree.Int8), Result: tree.Int2, Traits: tree.Raises, Form: toInt2},
		{Name: "::int4", Args: types(tree.Int2), Result: tree.Int4, Form: tree.Both("$1")},
		{Name: "::int4", Args: types(tree.Int8), Result: tree.Int4, Traits: tree.Raises, Form: tree.Both("CAST($1 AS INTEGER)")},
		{Name: "::int8", Args: types(tree.Int2), Result: tree.Int8, Form: tree.Both("CAST($1 AS BIGINT)")},
		{Name: "::int8", Args: types(tree.Int4), Result: tree.Int8, Form: tree.Both("CAST($1 AS BIGINT)")},
		{Name: "::int4", Args: types(tree.Bool), Result: tree.Int4, Form: tree.Both("CAST($1 AS INTEGER)")},
		{Name: "::bool", Args: types(tree.Int4), Result: tree.Bool, Form: tree.Both("($1 <> 0)")},
	}...)
}

func bitwise(oid uint32, trino, duckDB string) tree.Form {
	return tree.Form{Trino: "CAST(bitwise_" + trino + "($1, $2) AS " + tree.Of(oid).Engine().Trino + ")", DuckDB: duckDB}
}

func dividing(oid uint32, form tree.Form) func(Session, []*tree.Expr) (*tree.Expr, error) {
	return func(_ Session, args []*tree.Expr) (*tree.Expr, error) {
		return tree.Apply(tree.Of(oid), form, args...).With(divisorTraits(args[1])), nil
	}
}

// divisorTraits knows that a positive constant is safe to divide by.
func divisorTraits(divisor *tree.Expr) tree.Traits {
	if c := divisor.Constant; c != nil && !c.Null && c.Text[0] >= '1' && c.Text[0] <= '9' {
		return 0
	}
	return tree.Raises
}
