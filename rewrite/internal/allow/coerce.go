package allow

import (
	"slices"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// Within each of these, Postgres casts a type implicitly to any later one.
var (
	numbers = []uint32{tree.Int2, tree.Int4, tree.Int8, tree.Numeric, tree.Float4, tree.Float8}
	moments = []uint32{tree.Date, tree.Timestamp, tree.TimestampTZ}
)

func numberRank(oid uint32) int { return slices.Index(numbers, oid) + 1 }
func momentRank(oid uint32) int { return slices.Index(moments, oid) + 1 }

// guesses stand in for constants that Postgres has yet to give.
var guesses = map[uint32]string{
	tree.Bool: "t", tree.Bytea: `\x`, tree.UUID: "00000000-0000-0000-0000-000000000000", tree.Interval: "00:00:00",
	tree.Int2: "1", tree.Int4: "1", tree.Int8: "1", tree.Numeric: "1", tree.Float4: "1", tree.Float8: "1",
	tree.Date: "2000-01-01", tree.Time: "00:00:00",
	tree.Timestamp: "2000-01-01 00:00:00", tree.TimestampTZ: "2000-01-01 00:00:00+00",
}

// Coerce casts e to a type with no modifier.
func Coerce(s Session, e *tree.Expr, oid uint32) (*tree.Expr, error) {
	from, to := e.Type, tree.Of(oid)
	switch {
	// Postgres compares a date with a timestamp even where a cast between them fails, so a far one is never cast.
	case e.Constant != nil && from.OID != oid && (e.Printable() || momentRank(from.OID) == 0):
		return Coerce(s, convertConstant(s, e, to), oid)
	case !e.Printable() && oid != tree.Interval:
		return nil, Refuse("the value %s of type %s", e.Constant.Text, from)
	case from.Opaque && !from.Inert():
		return Coerce(s, parseNumeric(e), oid)
	case from.OID == oid:
		return e, nil
	case from.Enum && to.OID == tree.Text:
		return e.As(to), nil
	case from.IsText() && to.IsText():
		to.Collation = from.Collation
		if from.OID == tree.Char {
			return trimmed(e).As(to), nil
		}
		return e.As(to), nil
	case from.IsText() && to.OID != tree.Text, to.OID == tree.Char:
		return nil, Refuse("a cast from %s to %s", from, to)
	case to.OID == tree.Varchar:
		text, err := Coerce(s, e, tree.Text)
		if err != nil {
			return nil, err
		}
		return text.As(to), nil
	}
	for _, entry := range byName["::"+to.Name()] {
		if entry.Args[0] == from.OID && !from.Opaque {
			return entry.apply(s, []*tree.Expr{e})
		}
	}
	return nil, Refuse("a cast from %s to %s", from, to)
}

// convertConstant has Postgres do the cast, unless the value's text plainly stays the same.
func convertConstant(s Session, e *tree.Expr, to tree.Type) *tree.Expr {
	from, value := e.Type, e.Constant.Value
	source := "CAST(" + e.Constant.Source + " AS pg_catalog." + to.Name() + ")"
	sameText := value.Null ||
		to.IsText() && (from.OID == tree.Unknown || from.OID == tree.Text || from.OID == tree.Varchar) ||
		from.IsInteger() && numberRank(from.OID) < numberRank(to.OID) && numberRank(to.OID) <= numberRank(tree.Numeric)
	if !sameText {
		var known bool
		if value, known = s.Ask(source); !known {
			value = catalog.Value{Text: guesses[to.OID]}
		}
	}
	return tree.Literal(to, value, source)
}

func trimmed(e *tree.Expr) *tree.Expr {
	return tree.Apply(e.Type.Unmodified(), tree.Both("rtrim($1, ' ')"), e)
}

// commonOID returns the type in which an operator meets its operands.
func commonOID(args []*tree.Expr) (uint32, bool) {
	common, ok := listOID(args)
	has := func(oid uint32) bool {
		return slices.ContainsFunc(args, func(e *tree.Expr) bool { return e.Type.OID == oid })
	}
	switch {
	case !ok:
		return 0, false
	case common == tree.Float4 && (has(tree.Int2) || has(tree.Int4) || has(tree.Int8) || has(tree.Numeric)):
		return tree.Float8, true
	case tree.Of(common).IsText() && has(tree.Char) && !has(tree.Text):
		return tree.Char, true
	case tree.Of(common).IsText():
		return tree.Text, true
	}
	return common, true
}

// listOID returns the type that CASE, COALESCE and UNION give their values. Among text types the first wins.
func listOID(values []*tree.Expr) (uint32, bool) {
	common := tree.Unknown
	for _, value := range values {
		switch next := value.Type.OID; {
		case value.Type.Inert():
			return 0, false
		case next == tree.Unknown || next == common || value.Type.IsText() && tree.Of(common).IsText():
		case common == tree.Unknown:
			common = next
		case numberRank(common) > 0 && numberRank(next) > 0:
			common = numbers[max(numberRank(common), numberRank(next))-1]
		case momentRank(common) > 0 && momentRank(next) > 0:
			common = moments[max(momentRank(common), momentRank(next))-1]
		default:
			return 0, false
		}
	}
	if common == tree.Unknown {
		return tree.Text, true
	}
	return common, tree.Of(common).Name() != "" && common != tree.Interval
}

// Unify gives the alternatives of a CASE, a COALESCE or a UNION one type, both in Postgres and on the engine.
func Unify(s Session, values []*tree.Expr) ([]*tree.Expr, error) {
	if unified, ok := unifyOpaque(values); ok {
		return unified, nil
	}
	oid, ok := listOID(values)
	if !ok {
		return nil, Refuse("a choice between %s", describe(values, " and "))
	}
	unified, err := coerceAll(s, values, oid)
	if err != nil {
		return nil, err
	}
	if oid == tree.Numeric {
		if unified, err = sameDecimal(unified); err != nil {
			return nil, err
		}
	}
	common := unified[0].Type
	if common.Collation, err = commonCollation(unified); err != nil {
		return nil, err
	}
	for _, value := range values {
		if common.Modifier = values[0].Type.Modifier; value.Type.Type != common.Type || value.Type.Domain != common.Domain {
			common = common.Unmodified()
			break
		}
	}
	for i, value := range unified {
		unified[i] = value.As(common)
	}
	return unified, nil
}

// unifyOpaque admits values that an engine only carries, if they have one type. NULL would drop its modifier.
func unifyOpaque(values []*tree.Expr) ([]*tree.Expr, bool) {
	differs := func(e *tree.Expr) bool { return e.Type != values[0].Type || e.Constant != nil }
	return values, values[0].Type.Opaque && !slices.ContainsFunc(values, differs)
}

func coerceAll(s Session, values []*tree.Expr, oid uint32) ([]*tree.Expr, error) {
	coerced := make([]*tree.Expr, len(values))
	for i, value := range values {
		var err error
		if coerced[i], err = Coerce(s, value, oid); err != nil {
			return nil, err
		}
	}
	return coerced, nil
}

// commonCollation follows Postgres: any other collation beats the default, and two others conflict.
func commonCollation(values []*tree.Expr) (tree.Collation, error) {
	var common tree.Collation
	for _, value := range values {
		switch next := value.Type.Collation; {
		case next == tree.Collation{}:
		case common == tree.Collation{} || common == next:
			common = next
		default:
			return common, Refuse("a mix of the collations %s and %s", common.Name, next.Name)
		}
	}
	return common, nil
}

func agreement(s Session, collation tree.Collation) catalog.Collation {
	if collation == (tree.Collation{}) {
		return s.DefaultCollation()
	}
	return collation.Agreement
}
