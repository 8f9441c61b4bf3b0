package lake

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/apache/iceberg-go"
	"github.com/google/uuid"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
)

// partitionSpec returns the partitioning that the table asks for.
func (l *layout) partitionSpec() (iceberg.PartitionSpec, error) {
	var fields []iceberg.PartitionField
	for i, by := range l.table.PartitionBy {
		transform, err := iceberg.ParseTransform(by.Transform)
		if err != nil {
			return iceberg.PartitionSpec{}, err
		}
		// Some readers put the name in an Avro schema as it is, so it owes nothing to the column's.
		fields = append(fields, iceberg.PartitionField{
			SourceIDs: []int{l.fields[by.Column].ID}, FieldID: iceberg.PartitionDataIDStart + i,
			Name: fmt.Sprint("hybrid__partition_", i+1), Transform: transform,
		})
	}
	return iceberg.NewPartitionSpec(fields...), nil
}

// A part is the rows of a batch that belong to one partition.
type part struct {
	datafile.Partition
	rows []int
}

// partition divides rows, and keeps their order.
func partition(spec iceberg.PartitionSpec, contents datafile.Contents, rows []int) []*part {
	if spec.IsUnpartitioned() {
		return []*part{{datafile.Partition{Spec: spec}, rows}}
	}
	var (
		parts   []*part
		sources []int
		name    []byte
	)
	for _, by := range spec.Fields() {
		sources = append(sources, slices.IndexFunc(contents.Fields, func(field datafile.Field) bool { return field.ID == by.SourceID() }))
	}
	byName, values := map[string]*part{}, make([]any, len(sources))
	for _, row := range rows {
		name = name[:0]
		for i, source := range sources {
			values[i] = transform(spec.Field(i).Transform, contents.Fields[source].Type, contents.Vectors[source], row)
			if values[i] == nil {
				name = append(name, 0)
			} else {
				text := fmt.Sprint(values[i])
				name = append(binary.AppendUvarint(name, uint64(len(text))+1), text...)
			}
		}
		p := byName[string(name)]
		if p == nil {
			p = &part{Partition: datafile.Partition{Spec: spec, Name: string(name), Values: map[int]any{}}}
			for i, value := range values {
				p.Values[spec.Field(i).FieldID] = value
			}
			byName[p.Name], parts = p, append(parts, p)
		}
		p.rows = append(p.rows, row)
	}
	return parts
}

// transform returns a row's value in a partition field, or nil for NULL.
func transform(by iceberg.Transform, t cell.Type, vector *cell.Vector, row int) any {
	if vector.Null(row) {
		return nil
	}
	var literal iceberg.Literal
	switch value := vector.At(row); t.Kind {
	case catalog.String:
		literal = iceberg.StringLiteral(t.Text(value))
	case catalog.UUID:
		literal = iceberg.UUIDLiteral(uuid.UUID([]byte(value)))
	case catalog.Boolean:
		literal = iceberg.BoolLiteral(cell.Int(value) != 0)
	case catalog.Int:
		literal = iceberg.Int32Literal(cell.Int(value))
	case catalog.Date:
		literal = iceberg.DateLiteral(cell.Int(value))
	case catalog.Timestamp, catalog.TimestampTZ:
		literal = iceberg.TimestampLiteral(cell.Int(value))
	default:
		literal = iceberg.Int64Literal(cell.Int(value))
	}
	return by.Apply(iceberg.Optional[iceberg.Literal]{Val: literal, Valid: true}).Val.Any()
}
