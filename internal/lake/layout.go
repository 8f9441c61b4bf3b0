package lake

import (
	"context"
	"fmt"
	"slices"

	"github.com/apache/iceberg-go"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// Placeholder is the one field of a table with no columns, as Parquet cannot count rows without one. It is always NULL.
var Placeholder = catalog.Column{LakeName: "hybrid__row", Type: catalog.Type{OID: pgtype.BoolOID}}

// A layout maps a table's columns to the fields of an Iceberg schema.
type layout struct {
	table *catalog.Table
	// fields starts with one for each column, in order. Sidecars follow.
	fields []datafile.Field
	// sidecars holds, for each column, the position of its sidecar in fields, or 0 if it has none.
	sidecars []int
}

// newLayout lays out a table with no sidecars. Its fields have no IDs yet.
func newLayout(table *catalog.Table) *layout {
	l := &layout{table: table, sidecars: make([]int, len(table.Columns))}
	for _, column := range table.Columns {
		l.fields = append(l.fields, datafile.Field{Name: column.LakeName, Type: cell.TypeOf(column.Type), Origin: origin("", column)})
	}
	if len(l.fields) == 0 {
		l.fields = append(l.fields, datafile.Field{Name: Placeholder.LakeName, Type: cell.TypeOf(Placeholder.Type)})
	}
	return l
}

func origin(prefix string, column catalog.Column) string {
	if column.Number == 0 {
		return ""
	}
	return fmt.Sprintf("%sPostgres column %d", prefix, column.Number)
}

// layoutOf finds a table's columns in a version. A column that has been added since gets an ID that no file has.
func layoutOf(table *catalog.Table, v *version) (*layout, error) {
	l, lastID := newLayout(table), v.metadata.LastColumnID()
	for i, field := range l.fields {
		if _, known := v.fields[field.Origin]; !known && field.Origin != "" {
			lastID++
			l.fields[i].ID = lastID
		} else if l.fields[i].ID = v.idOf(field); l.fields[i].ID == 0 {
			return nil, fmt.Errorf("table %s has a %s column %s, which %s lacks", table.Name, field.Type.Kind, field.Name, v.location)
		}
	}
	for column := range table.Columns {
		if l.fields[column].Type.MayBeIrregular() {
			if id := v.idOf(l.sidecar(column, 0)); id != 0 {
				l.addSidecar(column, id)
			}
		}
	}
	return l, nil
}

func (l *layout) sidecar(column, id int) datafile.Field {
	of := l.table.Columns[column]
	return datafile.Field{ID: id, Name: rewrite.SidecarName(of), Type: cell.String, Origin: origin("irregular values of ", of)}
}

func (l *layout) addSidecar(column, id int) {
	l.sidecars[column] = len(l.fields)
	l.fields = append(l.fields, l.sidecar(column, id))
}

// fieldsOf returns the fields of some columns, each followed by its sidecar if it has one, or else the first field.
func (l *layout) fieldsOf(columns []int) (fields []datafile.Field) {
	if len(columns) == 0 {
		return l.fields[:1]
	}
	for _, column := range columns {
		fields = append(fields, l.fields[column])
		if sidecar := l.sidecars[column]; sidecar != 0 {
			fields = append(fields, l.fields[sidecar])
		}
	}
	return fields
}

// irregular returns the columns that have a sidecar.
func (l *layout) irregular() (columns []int) {
	for column, sidecar := range l.sidecars {
		if sidecar != 0 {
			columns = append(columns, column)
		}
	}
	return columns
}

func (l *layout) schema() *iceberg.Schema {
	fields := make([]iceberg.NestedField, len(l.fields))
	for i, field := range l.fields {
		fields[i] = field.Iceberg()
	}
	return iceberg.NewSchema(0, fields...)
}

// row returns one row of vectors that are in the order of the fields. It shares no memory with them.
func (l *layout) row(vectors []*cell.Vector, at int) catalog.Row {
	row := make(catalog.Row, len(l.sidecars))
	for column, sidecar := range l.sidecars {
		source := column
		if sidecar != 0 && vectors[column].Null(at) {
			source = sidecar
		}
		if row[column].Null = vectors[source].Null(at); !row[column].Null {
			row[column].Text = l.fields[source].Type.Text(vectors[source].At(at))
		}
	}
	return row
}

// Irregular returns the positions, in order, of the columns that may hold an irregular value: those with a sidecar in
// the base, unless the delta voids it, and those with an irregular value in the changes.
func (l *Lake) Irregular(ctx context.Context, delta catalog.Delta) ([]int, error) {
	shape := newLayout(delta.Table)
	if !delta.Rebuild {
		base, err := l.version(ctx, delta.Base.Location)
		if err != nil {
			return nil, err
		}
		if shape, err = layoutOf(delta.Table, base); err != nil {
			return nil, err
		}
	}
	irregular := shape.irregular()
	var suspects []int
	for column, sidecar := range shape.sidecars {
		if sidecar == 0 && shape.fields[column].Type.MayBeIrregular() {
			suspects = append(suspects, column)
		}
	}
	if len(suspects) == 0 {
		return irregular, nil
	}
	scratch := make([]byte, 0, 16)
	for change, err := range Changes(ctx, delta) {
		if err != nil {
			return nil, err
		}
		suspects = slices.DeleteFunc(suspects, func(column int) bool {
			value := change.Row[column]
			if value.Null {
				return false
			}
			_, regular := shape.fields[column].Type.AppendText(scratch, value.Text)
			if !regular {
				irregular = append(irregular, column)
			}
			return !regular
		})
	}
	slices.Sort(irregular)
	return irregular, nil
}
