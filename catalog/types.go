package catalog

import "github.com/jackc/pgx/v5/pgtype"

// A Type is a Postgres type with its modifier, which is -1 when there is none.
type Type struct {
	OID      uint32 `json:"oid"`
	Modifier int32  `json:"modifier"`
}

// A Kind is the Iceberg type that stores a Postgres type.
type Kind string

// The kinds. Opaque is an Iceberg string that holds Postgres's text for the value, and means nothing to an engine.
const (
	Boolean     Kind = "boolean"
	Int         Kind = "int"
	Long        Kind = "long"
	Float       Kind = "float"
	Double      Kind = "double"
	Decimal     Kind = "decimal"
	String      Kind = "string"
	Binary      Kind = "binary"
	UUID        Kind = "uuid"
	Date        Kind = "date"
	Time        Kind = "time"
	Timestamp   Kind = "timestamp"
	TimestampTZ Kind = "timestamptz"
	Opaque      Kind = "opaque"
)

const maxDecimalDigits = 38

var kinds = map[uint32]Kind{
	pgtype.BoolOID:        Boolean,
	pgtype.Int2OID:        Int,
	pgtype.Int4OID:        Int,
	pgtype.Int8OID:        Long,
	pgtype.Float4OID:      Float,
	pgtype.Float8OID:      Double,
	pgtype.TextOID:        String,
	pgtype.VarcharOID:     String,
	pgtype.BPCharOID:      String,
	pgtype.ByteaOID:       Binary,
	pgtype.UUIDOID:        UUID,
	pgtype.DateOID:        Date,
	pgtype.TimeOID:        Time,
	pgtype.TimestampOID:   Timestamp,
	pgtype.TimestamptzOID: TimestampTZ,
}

// Kind returns the Iceberg type that stores t.
func (t Type) Kind() Kind {
	if kind, ok := kinds[t.OID]; ok {
		return kind
	}
	if precision, scale := t.Digits(); precision > 0 && precision <= maxDecimalDigits && scale >= 0 && scale <= precision {
		return Decimal
	}
	return Opaque
}

// Digits returns the precision and scale of a numeric type, or zeros if it declares none.
func (t Type) Digits() (precision, scale int) {
	const header, scaleMask, scaleSign = 4, 0x7ff, 0x400
	if t.OID != pgtype.NumericOID || t.Modifier < header {
		return 0, 0
	}
	packed := int(t.Modifier - header)
	return packed >> 16, (packed&scaleMask ^ scaleSign) - scaleSign
}
