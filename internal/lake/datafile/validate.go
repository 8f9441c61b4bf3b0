package datafile

import (
	"io"
	"strings"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/schema"
	"github.com/apache/iceberg-go"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// Validate decodes some fields of a file, and proves that whatever a reader takes on trust is true of the rows: the
// schema, the Bloom filters, and the counts and bounds in the footer, the page headers and the manifest's entry.
// It stands in for the checksums of a file that has none. The values have only their pages' own checksums, if any.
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
		span, nulls := inManifest.Span(field), int64(0)
		for group := range footer.Groups {
			found, err := footer.validateChunk(source, group, field)
			if err != nil {
				return err
			}
			if found.any() && (!span.Holds(found.least) || !span.Holds(found.greatest)) {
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
	// DuckDB knows these types by the converted type alone.
	mustConvert := t.Kind == catalog.Decimal || t.Kind == catalog.String || t.Kind == catalog.Date
	switch {
	case mustConvert && !element.IsSetConvertedType(),
		column.PhysicalType() != want.physical || column.SchemaNode().RepetitionType() != repetition,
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
