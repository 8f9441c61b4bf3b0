package tree

import (
	"fmt"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// The Postgres types that an engine computes with. Unknown is that of a quoted literal before its use settles it.
const (
	Bool        uint32 = pgtype.BoolOID
	Int2        uint32 = pgtype.Int2OID
	Int4        uint32 = pgtype.Int4OID
	Int8        uint32 = pgtype.Int8OID
	Numeric     uint32 = pgtype.NumericOID
	Float4      uint32 = pgtype.Float4OID
	Float8      uint32 = pgtype.Float8OID
	Text        uint32 = pgtype.TextOID
	Varchar     uint32 = pgtype.VarcharOID
	Char        uint32 = pgtype.BPCharOID
	Bytea       uint32 = pgtype.ByteaOID
	UUID        uint32 = pgtype.UUIDOID
	Date        uint32 = pgtype.DateOID
	Time        uint32 = pgtype.TimeOID
	Timestamp   uint32 = pgtype.TimestampOID
	TimestampTZ uint32 = pgtype.TimestamptzOID
	Interval    uint32 = pgtype.IntervalOID
	Unknown     uint32 = pgtype.UnknownOID
)

// MaxDigits is the most that an engine's decimal holds.
const MaxDigits = 38

// modifierHeader is what Postgres adds to a declared length or precision.
const modifierHeader = 4

var names = map[uint32]struct {
	postgres string
	engine   Form
}{
	Bool:        {"bool", Both("BOOLEAN")},
	Int2:        {"int2", Both("INTEGER")},
	Int4:        {"int4", Both("INTEGER")},
	Int8:        {"int8", Both("BIGINT")},
	Numeric:     {postgres: "numeric"},
	Float4:      {"float4", Both("REAL")},
	Float8:      {"float8", Both("DOUBLE")},
	Text:        {"text", Both("VARCHAR")},
	Varchar:     {"varchar", Both("VARCHAR")},
	Char:        {"bpchar", Both("VARCHAR")},
	Bytea:       {"bytea", Both("VARBINARY")},
	UUID:        {"uuid", Both("UUID")},
	Date:        {"date", Both("DATE")},
	Time:        {"time", Form{Trino: "TIME(6)", DuckDB: "TIME"}},
	Timestamp:   {"timestamp", Form{Trino: "TIMESTAMP(6)", DuckDB: "TIMESTAMP"}},
	TimestampTZ: {"timestamptz", Form{Trino: "TIMESTAMP(6) WITH TIME ZONE", DuckDB: "TIMESTAMPTZ"}},
	Interval:    {postgres: "interval"},
}

// A Type is a Postgres type, and how an engine holds it.
type Type struct {
	catalog.Type
	// Opaque says that the engine holds Postgres's text for the value, and can only carry it.
	Opaque bool
	// Enum says that the opaque value is a label, which is equal only to itself.
	Enum bool
	// A numeric is exactly DECIMAL(Precision, Scale) on the engine.
	Precision, Scale int
	Collation        Collation
	// Domain is the OID of the domain over the type, if the value has one in Postgres.
	Domain uint32
}

// A Collation is that of a text value. Its zero value is the database's default.
type Collation struct {
	// Name is how the session would write the collation.
	Name      string
	Agreement catalog.Collation
}

// Of returns a type with no modifier.
func Of(oid uint32) Type { return Type{Type: catalog.Type{OID: oid, Modifier: -1}} }

// Decimal returns the numeric with that many digits before and after the point.
func Decimal(whole, scale int) Type {
	t := Of(Numeric)
	t.Precision, t.Scale = max(whole+scale, 1), scale
	return t
}

// Stored returns the type of a table's column.
func Stored(column catalog.Type) Type {
	t := Type{Type: column, Opaque: column.Kind() == catalog.Opaque}
	if column.Kind() == catalog.Decimal {
		t.Precision, t.Scale = column.Digits()
	}
	return t
}

// Named returns the type that pg_catalog calls name, if it is one of those above.
func Named(name string) (Type, bool) {
	for oid, known := range names {
		if known.postgres == name {
			return Of(oid), true
		}
	}
	return Type{}, false
}

// Name returns pg_catalog's name for t, or nothing if it is not one of those above.
func (t Type) Name() string { return names[t.OID].postgres }

// String names t in a message.
func (t Type) String() string {
	switch {
	case t.Opaque && t.OID == Numeric:
		return "numeric with no precision, or one above 38"
	case t.Enum:
		return "an enum"
	case t.Name() != "":
		return t.Name()
	}
	if known, ok := pgtype.NewMap().TypeForOID(t.OID); ok {
		return known.Name
	}
	return "a user-defined type"
}

// Engine returns the engine's name for t.
func (t Type) Engine() Form {
	switch {
	case t.Opaque || t.OID == Unknown:
		return Both("VARCHAR")
	case t.OID == Numeric:
		return Both(fmt.Sprintf("DECIMAL(%d, %d)", t.Precision, t.Scale))
	}
	return names[t.OID].engine
}

// Whole returns how many digits a numeric has before its point.
func (t Type) Whole() int { return t.Precision - t.Scale }

// Width returns the length to which a char is padded, or a negative number if values differ in length.
func (t Type) Width() int { return int(t.Modifier - modifierHeader) }

// Inert reports whether an engine cannot compute with t. It can read the text of a numeric that declares no precision.
func (t Type) Inert() bool { return t.Opaque && (t.OID != Numeric || t.Modifier >= 0) }

// IsText reports whether t is text, varchar or char.
func (t Type) IsText() bool { return t.OID == Text || t.OID == Varchar || t.OID == Char }

// IsInteger reports whether t is smallint, integer or bigint.
func (t Type) IsInteger() bool { return t.OID == Int2 || t.OID == Int4 || t.OID == Int8 }

// Unmodified returns t without its modifier and its domain.
func (t Type) Unmodified() Type {
	t.Modifier, t.Domain = -1, 0
	return t
}

// Declared returns the numeric that a cast to numeric(precision, scale) gives.
func Declared(precision, scale int) Type {
	t := Decimal(precision-scale, scale)
	t.Modifier = int32(precision<<16|scale) + modifierHeader //nolint:gosec // Both are at most MaxDigits.
	return t
}
