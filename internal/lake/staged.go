package lake

import (
	"context"
	"errors"
	"fmt"

	"github.com/apache/iceberg-go"
	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// A StagedColumn is a column of a table that another tool has put in the catalog.
type StagedColumn struct {
	Name string
	// Declared is the Postgres type that holds its values, as SQL.
	Declared string
}

// declarations has the Postgres type for each kind but Decimal.
var declarations = map[catalog.Kind]string{
	catalog.Long: "bigint", catalog.Float: "real", catalog.Double: "double precision", catalog.String: "text", catalog.Binary: "bytea",
	catalog.Boolean: "boolean", catalog.Int: "integer", catalog.UUID: "uuid", catalog.Date: "date", catalog.Time: "time",
	catalog.Timestamp: "timestamp", catalog.TimestampTZ: "timestamptz",
}

// FindStaged returns the current version of another tool's table, or "" if there is none. It never finds one of ours,
// whose rows only Postgres may give out.
func (l *Lake) FindStaged(ctx context.Context, namespace, name string) (location string, columns []StagedColumn, err error) {
	const query = `SELECT metadata_location FROM hybrid_catalog.iceberg_tables
		WHERE (catalog_name, table_namespace, table_name) = ($1, $2, $3) AND table_namespace <> $4 AND hybrid_database IS NULL`
	if err := l.postgres.QueryRow(ctx, query, CatalogName, namespace, name, PrivateNamespace).Scan(&location); errors.Is(err, pgx.ErrNoRows) {
		return "", nil, nil
	} else if err != nil {
		return "", nil, err
	}
	_, shape, err := l.staged(ctx, location)
	if err != nil {
		return "", nil, err
	}
	for _, field := range shape.fields {
		declared := declarations[field.Type.Kind]
		if field.Type.Kind == catalog.Decimal {
			declared = fmt.Sprintf("numeric(%d, %d)", field.Type.Precision, field.Type.Scale)
		}
		columns = append(columns, StagedColumn{field.Name, declared})
	}
	return location, columns, nil
}

// ReadStaged emits the rows of a version that FindStaged returned.
func (l *Lake) ReadStaged(ctx context.Context, location string, emit func(catalog.Row) error) error {
	v, shape, err := l.staged(ctx, location)
	if err != nil {
		return err
	}
	v = &version{data: asForeign(v.data), deletes: asForeign(v.deletes)}
	for _, file := range v.data {
		err := l.eachGroup(ctx, file, func(g group) error {
			if !g.footer.HasFieldIDs() { // Every column would read as NULL.
				return unreadableStaged("%s has no field IDs", file.Location)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return l.stream(ctx, v, shape, emit)
}

// asForeign copies the files, which are shared.
func asForeign(files []*File) []*File {
	copies := make([]*File, len(files))
	for i, file := range files {
		copies[i] = newFile(file.entry)
		copies[i].foreign = true
	}
	return copies
}

func (l *Lake) staged(ctx context.Context, location string) (*version, *layout, error) {
	v, err := l.version(ctx, location)
	if err != nil {
		return nil, nil, err
	}
	if v.metadata.Version() > formatVersion {
		return nil, nil, unreadableStaged("it has format version %d", v.metadata.Version())
	}
	shape := &layout{}
	for _, field := range v.metadata.CurrentSchema().Fields() {
		t := cell.Type{Kind: catalog.Kind(field.Type.String())}
		if decimal, ok := field.Type.(iceberg.DecimalType); ok {
			t = cell.Type{Kind: catalog.Decimal, Precision: decimal.Precision(), Scale: decimal.Scale()}
		} else if declarations[t.Kind] == "" {
			return nil, nil, unreadableStaged("column %q has type %s", field.Name, field.Type)
		}
		shape.fields, shape.sidecars = append(shape.fields, datafile.Field{ID: field.ID, Name: field.Name, Type: t}), append(shape.sidecars, 0)
	}
	return v, shape, nil
}

func unreadableStaged(format string, args ...any) error {
	return pgerr.Unsupported("cannot read the staged table: "+format, args...).
		WithHint("Write it as Parquet, in Iceberg's format version 1 or 2, with nested values as text.")
}
