package allow

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// Distinct is the name under which Compare knows IS DISTINCT FROM.
const Distinct = "IS DISTINCT FROM"

// In Postgres NaN equals itself and is above every number. Trino follows IEEE, and Parquet's statistics leave NaN
// out, so a comparison of floats spells that case out. There ¤ stands for the engine's test.
var comparisons = map[string]struct {
	orders bool
	floats string
}{
	"=":      {false, "($1 = $2 OR (¤($1) AND ¤($2)))"},
	"<>":     {false, "(NOT ($1 = $2 OR (¤($1) AND ¤($2))))"},
	"<":      {true, "($1 < $2 OR (¤($2) AND NOT ¤($1)))"},
	">":      {true, "($1 > $2 OR (¤($1) AND NOT ¤($2)))"},
	"<=":     {true, "(NOT ($1 > $2 OR (¤($1) AND NOT ¤($2))))"},
	">=":     {true, "(NOT ($1 < $2 OR (¤($2) AND NOT ¤($1))))"},
	Distinct: {false, "(NOT coalesce($1 = $2 OR (¤($1) AND ¤($2)), $1 IS NULL AND $2 IS NULL))"},
}

func nanForm(sql string) tree.Form {
	return tree.Form{Trino: strings.ReplaceAll(sql, "¤", "is_nan"), DuckDB: strings.ReplaceAll(sql, "¤", "isnan")}
}

// IsFloat reports whether values of type t can be NaN.
func IsFloat(t tree.Type) bool { return t.OID == tree.Float4 || t.OID == tree.Float8 }

// Compare translates a comparison.
func Compare(s Session, operator string, left, right *tree.Expr) (*tree.Expr, error) {
	args, err := Align(s, operator, left, right)
	if err != nil {
		return nil, err
	}
	if IsFloat(args[0].Type) {
		return tree.Apply(tree.Of(tree.Bool), nanForm(comparisons[operator].floats), args...), nil
	}
	compared := condition("($1 "+operator+" $2)", args...)
	isValue := func(e *tree.Expr) bool { return e.Constant != nil && !e.IsNull() }
	if (operator == "=" || operator == "<>") && !slices.ContainsFunc(args, isValue) {
		compared = tree.Apply(compared.Type, hidden(operator), args...)
	}
	if implied, bounds := impliedBounds[operator]; bounds {
		compared = compared.Bounding(args[0], implied[0], args[1]).Bounding(args[1], implied[1], args[0])
	}
	return compared, nil
}

// hidden returns an equality or an inequality that Trino does not know for one. It gathers the equalities of an OR into
// an IN list, and then misreads a NULL among consecutive values as IS NULL (trinodb/trino#31068). Any column may have
// become the constant NULL by then, as one of an empty table does under an outer join.
func hidden(operator string) tree.Form {
	return tree.Form{Trino: "(($1 " + operator + " $2) > false)", DuckDB: "($1 " + operator + " $2)"}
}

// Joinable undoes the hiding of an equality, for one that stands in no OR. It returns any other condition itself.
func Joinable(e *tree.Expr) *tree.Expr {
	if e.Form != hidden("=") {
		return e
	}
	plain := *e
	plain.Form = tree.Both("($1 = $2)")
	return &plain
}

// impliedBounds says how an operator bounds its left operand, and its right.
var impliedBounds = map[string][2]string{
	"=": {"=", "="}, "<": {"<=", ">="}, "<=": {"<=", ">="}, ">": {">=", "<="}, ">=": {">=", "<="},
}

// maxListLength spares Postgres the conversion of constants that would in any case be beyond MaxSize.
const maxListLength = MaxSize / len("$12345, ")

var errLongList = Refuse("a list of more than %d values", maxListLength)

// In translates a test against a list of constants, which Postgres first casts to one type.
func In(s Session, value *tree.Expr, list []*tree.Expr) (*tree.Expr, error) {
	if len(list) > maxListLength {
		return nil, errLongList
	}
	if value.Type.Enum {
		return AnyOf(s, value, list)
	}
	oid, ok := listOID(append([]*tree.Expr{value}, list...))
	if !ok {
		return nil, Refuse("IN on %s", value.Type)
	}
	list, err := coerceAll(s, list, oid)
	if err != nil {
		return nil, err
	}
	return AnyOf(s, value, list)
}

// AnyOf translates = ANY over constants of one type.
func AnyOf(s Session, value *tree.Expr, list []*tree.Expr) (*tree.Expr, error) {
	if len(list) == 0 {
		return condition("false"), nil
	}
	if len(list) > maxListLength {
		return nil, errLongList
	}
	args, err := Align(s, "=", append([]*tree.Expr{value}, list...)...)
	if err != nil {
		return nil, err
	}
	// Trino turns a list of consecutive numbers into a range, and misreads a NULL among them as IS NULL.
	form, known := "($1 IN $2)", slices.DeleteFunc(slices.Clone(args[1:]), (*tree.Expr).IsNull)
	if len(known) == 0 {
		return tree.Apply(tree.Of(tree.Bool), hidden("="), args[:2]...), nil
	} else if len(known) < len(list) {
		form = "($1 IN $2 OR CAST(NULL AS BOOLEAN))"
	}
	return condition(form, args[0], tree.Join(args[0].Type, "(", ", ", known...)).Bounding(args[0], "=", known...), nil
}

// Align returns values that the engine's own operator compares as Postgres compares the given ones, NaN aside.
// Where it can it leaves a column as it is, so that files are still pruned.
func Align(s Session, operator string, values ...*tree.Expr) ([]*tree.Expr, error) {
	comparison, known := comparisons[operator]
	if labels, ok := asLabels(values); ok && known && !comparison.orders {
		return labels, nil
	}
	oid, ok := commonOID(values)
	if !known || !ok {
		return nil, Refuse("operator %s on %s", operator, describe(values[:2], " and "))
	}
	if dates, ok := asDates(values); ok && oid == tree.Timestamp {
		return dates, nil
	}
	aligned, err := coerceAll(s, values, oid)
	if err != nil {
		return nil, err
	}
	switch oid {
	case tree.Numeric:
		if whole, scale := span(aligned); whole+scale > tree.MaxDigits {
			return sameDecimal(aligned)
		}
	case tree.Text, tree.Char:
		collation, err := commonCollation(aligned)
		if err != nil {
			return nil, err
		}
		if err := checkCollation(s, collation, comparison.orders); err != nil {
			return nil, err
		}
	case tree.UUID:
		if comparison.orders {
			return nil, Refuse("operator %s on uuid", operator)
		}
	}
	if oid == tree.Char {
		return alignChars(aligned, comparison.orders), nil
	}
	return aligned, nil
}

// asLabels returns the texts of values of one enum. Postgres has checked that each constant is one of its labels.
func asLabels(values []*tree.Expr) ([]*tree.Expr, bool) {
	enum := slices.IndexFunc(values, func(e *tree.Expr) bool { return e.Type.Enum })
	labels := slices.Clone(values)
	for i, value := range values {
		switch {
		case enum < 0 || value.Type.OID != tree.Unknown && value.Type.OID != values[enum].Type.OID:
			return nil, false
		case value.Constant != nil:
			labels[i] = tree.Literal(tree.Of(tree.Text), value.Constant.Value, value.Constant.Source)
		}
	}
	return labels, true
}

// asDates turns timestamps at midnight back into dates, which is what date + interval mostly gives.
func asDates(values []*tree.Expr) ([]*tree.Expr, bool) {
	dates := slices.Clone(values)
	for i, value := range values {
		if value.Type.OID == tree.Date && value.Printable() {
			continue
		}
		if value.Type.OID != tree.Timestamp || value.Constant == nil || !value.Printable() {
			return nil, false
		}
		day, midnight := strings.CutSuffix(value.Constant.Text, " 00:00:00")
		if !midnight {
			return nil, false
		}
		dates[i] = tree.Literal(tree.Of(tree.Date), catalog.Value{Text: day}, value.Constant.Source)
	}
	return dates, true
}

// alignChars makes trailing spaces count for nothing: by padding constants if the other values have one width.
func alignChars(values []*tree.Expr, orders bool) []*tree.Expr {
	width := -1
	if variable := slices.IndexFunc(values, func(e *tree.Expr) bool { return e.Constant == nil }); variable >= 0 {
		width = values[variable].Type.Width()
	}
	if orders || slices.ContainsFunc(values, func(e *tree.Expr) bool { return e.Constant == nil && e.Type.Width() != width }) {
		width = -1
	}
	aligned := slices.Clone(values)
	for i, value := range values {
		switch {
		case value.IsNull():
		case value.Constant != nil:
			text := strings.TrimRight(value.Constant.Text, " ")
			aligned[i] = tree.String(text + strings.Repeat(" ", max(width-utf8.RuneCountInString(text), 0)))
		case width < 0:
			aligned[i] = trimmed(value)
		}
	}
	return aligned
}

func checkCollation(s Session, collation tree.Collation, orders bool) error {
	switch agrees := agreement(s, collation); {
	case agrees == catalog.OrdersByBytes:
		return nil
	case agrees != catalog.EquatesByBytes:
		return Refuse("a comparison of text whose collation is not deterministic")
	case orders:
		return Refuse(`an ordering of text whose collation is not that of its bytes, as "C" is`)
	}
	return nil
}

// CheckGroupable returns an error unless the engine puts the same values in one group as Postgres.
func CheckGroupable(s Session, e *tree.Expr) error {
	switch t := e.Type; {
	case t.Opaque && !t.Enum || !e.Printable():
		return Refuse("grouping by %s", t)
	case t.OID == tree.Char && t.Width() < 0:
		return Refuse("grouping by char values of several lengths")
	case t.IsText():
		return checkCollation(s, t.Collation, false)
	}
	return nil
}

// SortValue returns what the engine sorts in the order in which Postgres sorts e.
func SortValue(s Session, e *tree.Expr) (*tree.Expr, error) {
	switch t := e.Type; {
	case t.Inert() || !e.Printable():
		return nil, Refuse("an ordering of %s", t)
	case t.Opaque:
		return parseNumeric(e).Showing(nil), nil
	case t.OID == tree.Char:
		return trimmed(e), checkCollation(s, t.Collation, true)
	case t.IsText():
		return e, checkCollation(s, t.Collation, true)
	case t.OID == tree.UUID:
		return tree.Cast(e, tree.Of(tree.Text)), nil
	case IsFloat(t):
		// Trino sorts -0 before 0, and takes NaN for the least value under NULLS FIRST. A float's bits have neither fault.
		return tree.Apply(t, tree.Form{
			Trino:  "(from_big_endian_64(to_ieee754_64(abs($1))) * CASE WHEN $1 < 0 THEN -1 ELSE 1 END)",
			DuckDB: "CASE WHEN $1 = 0 THEN abs($1) ELSE $1 END",
		}, e), nil
	}
	return e.Showing(nil), nil
}
