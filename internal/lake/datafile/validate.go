package datafile

import (
	"encoding/binary"
	"io"
	"math"
	"strings"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/schema"
	"github.com/apache/iceberg-go"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
)

// Validate decodes some fields of a file, and proves that whatever a reader takes on trust is true of the rows: the
// schema, the counts and bounds in the footer and in the manifest's entry, and the Bloom filters. It stands in for the
// checksums of a file that has none. The values themselves have only their pages' checksums, if the writer made any.
//
// It looks at the footer's own fields, since readers differ in which of those that say the same thing they use.
func Validate(source *io.SectionReader, entry iceberg.DataFile, fields []Field) (err error) {
	defer damaged(&err)
	footer, err := ReadFooter(source)
	if err != nil {
		return err
	}
	if err := footer.validateLayout(entry); err != nil {
		return err
	}
	inManifest := FileStatistics(entry)
	for _, field := range fields {
		column, present := footer.columns[field.ID]
		if !present {
			continue
		}
		if !footer.declares(column, field) {
			return damage("its column %s has another type than the table's", field.Name)
		}
		var nulls int64
		for group := range footer.Groups {
			found, err := footer.validateChunk(source, group, field)
			if err != nil {
				return err
			}
			if span := inManifest.Span(field); found.any() && (!span.Holds(found.least) || !span.Holds(found.greatest)) && !field.Type.IsFloat() {
				return damage("its column %s has a value outside the manifest's bounds", field.Name)
			}
			nulls += found.nulls
		}
		if stated, known := entry.NullValueCounts()[field.ID]; known && stated != nulls {
			return damage("its column %s has %d NULLs, and the manifest says %d", field.Name, nulls, stated)
		}
	}
	return nil
}

func (f *Footer) validateLayout(entry iceberg.DataFile) error {
	elements := f.metadata.GetSchema()[1:]
	names := map[string]bool{}
	for _, element := range elements {
		names[strings.ToLower(element.Name)] = true
	}
	if !f.HasFieldIDs() || len(f.columns) != len(elements) || len(names) != len(elements) {
		return damage("its columns do not each have a name and an ID of their own")
	}
	for id := range entry.ValueCounts() {
		if _, present := f.columns[id]; !present {
			return damage("it lacks field %d", id)
		}
	}
	var rows int64
	for _, group := range f.metadata.RowGroups {
		if group.NumRows < 0 || len(group.Columns) != len(elements) {
			return damage("a row group does not fit its schema")
		}
		for i, column := range group.Columns {
			chunk, element := column.MetaData, elements[i]
			if chunk.NumValues != group.NumRows || chunk.Type != element.GetType() || strings.Join(chunk.PathInSchema, ".") != element.Name {
				return damage("a column chunk does not fit its row group")
			}
		}
		rows += group.NumRows
	}
	if rows != entry.Count() || f.metadata.GetNumRows() != entry.Count() {
		return damage("its footer does not count the manifest's %d rows", entry.Count())
	}
	var covered int64
	for _, chunk := range f.extents() {
		if chunk.start < covered || chunk.end < chunk.start || chunk.end > entry.FileSizeBytes() {
			return damage("its column chunks overlap")
		}
		covered = chunk.end
	}
	return nil
}

// convertedTypes are the annotations of old that writers put beside the logical types, if they put any.
var convertedTypes = map[catalog.Kind]schema.ConvertedType{
	catalog.Int: schema.ConvertedTypes.Int32, catalog.Long: schema.ConvertedTypes.Int64, catalog.Decimal: schema.ConvertedTypes.Decimal,
	catalog.String: schema.ConvertedTypes.UTF8, catalog.Date: schema.ConvertedTypes.Date, catalog.Time: schema.ConvertedTypes.TimeMicros,
	catalog.Timestamp: schema.ConvertedTypes.TimestampMicros, catalog.TimestampTZ: schema.ConvertedTypes.TimestampMicros,
}

// declares says whether a column has a field's type.
func (f *Footer) declares(position int, field Field) bool {
	want, t := storageOf(field.Type), field.Type
	column, element := f.metadata.Schema.Column(position), f.metadata.GetSchema()[1+position]
	repetition := parquet.Repetitions.Optional
	if field.required() {
		repetition = parquet.Repetitions.Required
	}
	converted, mayConvert := convertedTypes[t.Kind]
	switch {
	case column.PhysicalType() != want.physical || column.SchemaNode().RepetitionType() != repetition,
		want.length > 0 && column.TypeLength() != want.length,
		element.IsSetConvertedType() && (!mayConvert || schema.ConvertedType(element.GetConvertedType()) != converted),
		t.Kind == catalog.Decimal && (int(element.GetPrecision()) != t.Precision || int(element.GetScale()) != t.Scale):
		return false
	}
	if integer, annotated := column.LogicalType().(schema.IntLogicalType); annotated {
		return integer.IsSigned() && (t.Kind == catalog.Int || t.Kind == catalog.Long) && int(integer.BitWidth()) == 8*want.physical.ByteSize()
	}
	return column.LogicalType().Equals(want.logical)
}

// observed is what a chunk holds. Its least and greatest cells leave out NaN, as Parquet's bounds do.
type observed struct {
	values, nulls   int64
	least, greatest string
}

func (o observed) any() bool { return o.values > 0 }

func (f *Footer) validateChunk(source *io.SectionReader, group int, field Field) (found observed, err error) {
	vector, err := f.Read(source, group, field)
	if err != nil {
		return observed{}, err
	}
	bloom, err := f.ReadBloom(source, group, field)
	if err != nil {
		return observed{}, err
	}
	for row := range vector.Len() {
		if vector.Null(row) {
			found.nulls++
			continue
		}
		value := vector.At(row)
		if !bloom.Admits([]string{value}) {
			return observed{}, damage("the Bloom filter of its column %s lacks a value", field.Name)
		}
		if field.Type.IsFloat() && math.IsNaN(cell.Float(value)) {
			continue
		}
		if !found.any() {
			found.least, found.greatest = value, value
		}
		found.least, found.greatest = min(found.least, value), max(found.greatest, value)
		found.values++
	}
	stated := f.metadata.RowGroups[group].Columns[f.columns[field.ID]].MetaData.Statistics
	if stated == nil {
		return found, nil
	}
	if stated.IsSetNullCount() && stated.GetNullCount() != found.nulls ||
		!found.within(field.Type, stated.MinValue, stated.MaxValue) || !found.within(field.Type, stated.Min, stated.Max) {
		return observed{}, damage("the statistics of its column %s are not true", field.Name)
	}
	return found, nil
}

// within says whether the values lie between bounds in Parquet's plain encoding. Either may be nil.
func (o observed) within(t cell.Type, lower, upper []byte) bool {
	holds := func(bound []byte, value string, sign int) bool {
		limit, fits := plainCell(t, bound)
		switch {
		case bound == nil || !o.any():
			return true
		case fits && t.IsFloat() && (cell.Float(limit) == cell.Float(value) || math.IsNaN(cell.Float(limit))):
			return true // The two zeros are equal, and readers ignore a bound that is NaN.
		default:
			return fits && strings.Compare(limit, value) != sign
		}
	}
	return holds(lower, o.least, 1) && holds(upper, o.greatest, -1)
}

func plainCell(t cell.Type, plain []byte) (_ string, fits bool) {
	var made []byte
	switch stored := storageOf(t); {
	case stored.physical == parquet.Types.ByteArray || len(plain) == stored.length:
		made = t.AppendBytes(nil, plain)
	case stored.length > 0 || len(plain) != stored.physical.ByteSize():
		return "", false
	case stored.physical == parquet.Types.Boolean:
		made = t.AppendInt(nil, int64(plain[0]))
	case stored.physical == parquet.Types.Int32:
		made = t.AppendInt(nil, int64(int32(binary.LittleEndian.Uint32(plain))))
	case stored.physical == parquet.Types.Int64:
		made = t.AppendInt(nil, int64(binary.LittleEndian.Uint64(plain)))
	case stored.physical == parquet.Types.Float:
		made = cell.AppendFloat(nil, float64(math.Float32frombits(binary.LittleEndian.Uint32(plain))))
	default:
		made = cell.AppendFloat(nil, math.Float64frombits(binary.LittleEndian.Uint64(plain)))
	}
	return string(made), true
}
