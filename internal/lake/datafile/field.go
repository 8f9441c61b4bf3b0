package datafile

import (
	"math"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/schema"
	"github.com/apache/iceberg-go"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
)

// A Field is a column of an Iceberg table. Files know it by its ID.
type Field struct {
	ID   int
	Name string
	Type cell.Type
	// Origin says what the field holds in words that outlive a rename. It is the field's comment, and may be empty.
	Origin string
}

// The fields of a file of position deletes, which the Iceberg specification fixes.
var (
	DeletedPath     = Field{ID: 2147483546, Name: "file_path", Type: cell.String}
	DeletedPosition = Field{ID: 2147483545, Name: "pos", Type: cell.Long}
)

func (f Field) required() bool { return f == DeletedPath || f == DeletedPosition }

// A storage is how Iceberg names a type and how Parquet holds it.
type storage struct {
	iceberg  iceberg.Type
	physical parquet.Type
	logical  schema.LogicalType
	length   int
}

var storages = map[catalog.Kind]storage{
	catalog.Boolean:     {iceberg.BooleanType{}, parquet.Types.Boolean, schema.NoLogicalType{}, -1},
	catalog.Int:         {iceberg.Int32Type{}, parquet.Types.Int32, schema.NoLogicalType{}, -1},
	catalog.Long:        {iceberg.Int64Type{}, parquet.Types.Int64, schema.NoLogicalType{}, -1},
	catalog.Float:       {iceberg.Float32Type{}, parquet.Types.Float, schema.NoLogicalType{}, -1},
	catalog.Double:      {iceberg.Float64Type{}, parquet.Types.Double, schema.NoLogicalType{}, -1},
	catalog.String:      {iceberg.StringType{}, parquet.Types.ByteArray, schema.StringLogicalType{}, -1},
	catalog.Binary:      {iceberg.BinaryType{}, parquet.Types.ByteArray, schema.NoLogicalType{}, -1},
	catalog.UUID:        {iceberg.UUIDType{}, parquet.Types.FixedLenByteArray, schema.UUIDLogicalType{}, 16},
	catalog.Date:        {iceberg.DateType{}, parquet.Types.Int32, schema.DateLogicalType{}, -1},
	catalog.Time:        {iceberg.TimeType{}, parquet.Types.Int64, schema.NewTimeLogicalType(false, micros), -1},
	catalog.Timestamp:   {iceberg.TimestampType{}, parquet.Types.Int64, schema.NewTimestampLogicalType(false, micros), -1},
	catalog.TimestampTZ: {iceberg.TimestampTzType{}, parquet.Types.Int64, schema.NewTimestampLogicalType(true, micros), -1},
}

const micros = schema.TimeUnitMicros

func storageOf(t cell.Type) storage {
	const maxInt32Digits = 9
	if t.Kind != catalog.Decimal {
		return storages[t.Kind]
	}
	s := storage{
		iceberg:  iceberg.DecimalTypeOf(t.Precision, t.Scale),
		physical: parquet.Types.Int32,
		logical:  schema.NewDecimalLogicalType(int32(t.Precision), int32(t.Scale)),
		length:   -1,
	}
	if t.Precision > cell.MaxNarrowDigits {
		s.physical, s.length = parquet.Types.FixedLenByteArray, int(math.Ceil((float64(t.Precision)*math.Log2(10)+1)/8))
	} else if t.Precision > maxInt32Digits {
		s.physical = parquet.Types.Int64
	}
	return s
}

// Iceberg returns the field as an Iceberg schema lists it.
func (f Field) Iceberg() iceberg.NestedField {
	return iceberg.NestedField{ID: f.ID, Name: f.Name, Type: storageOf(f.Type).iceberg, Required: f.required(), Doc: f.Origin}
}

// FieldOf undoes Iceberg. It returns false for a type that no hybrid table has.
func FieldOf(stored iceberg.NestedField) (Field, bool) {
	field := Field{ID: stored.ID, Name: stored.Name, Origin: stored.Doc}
	if decimal, ok := stored.Type.(iceberg.DecimalType); ok {
		field.Type = cell.Type{Kind: catalog.Decimal, Precision: decimal.Precision(), Scale: decimal.Scale()}
	}
	for kind, s := range storages {
		if s.iceberg.Equals(stored.Type) {
			field.Type.Kind = kind
		}
	}
	return field, field.Type != cell.Type{}
}

func parquetSchema(fields []Field) (*schema.GroupNode, error) {
	nodes := make(schema.FieldList, len(fields))
	for i, field := range fields {
		repetition := parquet.Repetitions.Optional
		if field.required() {
			repetition = parquet.Repetitions.Required
		}
		s := storageOf(field.Type)
		node, err := schema.NewPrimitiveNodeLogical(field.Name, repetition, s.logical, s.physical, s.length, int32(field.ID))
		if err != nil {
			return nil, err
		}
		nodes[i] = node
	}
	return schema.NewGroupNode("table", parquet.Repetitions.Required, nodes, -1)
}
