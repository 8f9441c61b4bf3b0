package rewrite

import (
	"fmt"
	"strings"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// SidecarName returns the lake name of the string column that holds the text of a column's irregular values, and is
// NULL in other rows. An Input's relation has it for each listed column that is Irregular.
func SidecarName(column catalog.Column) string { return column.LakeName + "__text" }

// A LakeField is a column of an Iceberg table.
type LakeField struct {
	ID   int
	Name string
	// Kind is never Opaque. Precision and Scale are a Decimal's.
	Kind             catalog.Kind
	Precision, Scale int
}

// A LakeTable names an Iceberg table for Trino.
type LakeTable struct{ Catalog, Namespace, Name string }

func (t LakeTable) quoted() string {
	return quoteName(t.Catalog) + "." + quoteName(t.Namespace) + "." + quoteName(t.Name)
}

// LakeFiles names the Parquet files of an Iceberg snapshot for DuckDB, by their local paths.
type LakeFiles struct {
	// Whole holds the data files that have no deleted row, and Thinned the others.
	Whole, Thinned []string
	// WholeRows and ThinnedRows count their rows. Given a schema, DuckDB would otherwise order its joins with no sizes.
	WholeRows, ThinnedRows int64
	// Locations holds the URLs by which the files of Deletes name those of Thinned, in the same order.
	Locations []string
	Deletes   []string
	// ByName says that every data file has each field to be read, under its present name, and no column that hides
	// DuckDB's file_index or file_row_number. Only then does DuckDB filter a scan by the keys of a join's other side.
	ByName bool
}

// WithInputs returns a scan's SQL with its inputs in scope, given a SELECT for each.
func WithInputs(dialect Dialect, scan Scan, selects []string) string {
	if len(selects) == 0 {
		return scan.SQL
	}
	as := " AS ("
	if dialect == DuckDB {
		as = " AS NOT MATERIALIZED (" // An input that is read twice would otherwise lose its pushdown.
	}
	inputs := make([]string, len(selects))
	for i, query := range selects {
		inputs[i] = InputName(i) + as + query + ")"
	}
	return "WITH " + strings.Join(inputs, ", ") + "\n" + scan.SQL
}

// SelectLakeTable returns Trino's SELECT of some fields of a table. There is at least one.
func SelectLakeTable(table LakeTable, fields []LakeField) string {
	return "SELECT " + lakeNames(fields) + " FROM " + table.quoted()
}

// SelectLakeFiles returns DuckDB's SELECT of some fields of the live rows in files. There is at least one.
func SelectLakeFiles(files LakeFiles, fields []LakeField) string {
	// Files know fields by ID, and may lack the younger ones. By ID, a field is read under a name of ours, as the user's
	// may be that of a virtual column.
	var schema, columns, nulls []string
	for _, field := range fields {
		name, kind := quoteName(field.Name), field.duckDBType()
		stored := fmt.Sprint("f", field.ID)
		schema = append(schema, fmt.Sprintf("%d: {name: '%s', type: '%s', default_value: NULL}", field.ID, stored, kind))
		if files.ByName {
			stored = fmt.Sprintf("CAST(stored.%s AS %s)", name, kind)
		}
		columns, nulls = append(columns, stored+" AS "+name), append(nulls, fmt.Sprintf("CAST(NULL AS %s) AS %s", kind, name))
	}
	options := "hive_partitioning = false, can_have_nan = true"
	if !files.ByName {
		options += ", schema = MAP {" + strings.Join(schema, ", ") + "}"
	}
	read := func(paths []string, rows int64) string {
		return fmt.Sprintf("SELECT %s FROM read_parquet([%s], %s, explicit_cardinality = %d) AS stored",
			strings.Join(columns, ", "), lakeTexts(paths), options, rows)
	}
	var parts []string
	if len(files.Whole) > 0 {
		parts = append(parts, read(files.Whole, files.WholeRows))
	}
	if len(files.Thinned) > 0 {
		parts = append(parts, read(files.Thinned, files.ThinnedRows)+fmt.Sprintf(` ANTI JOIN (
			SELECT CAST(number - 1 AS UBIGINT) AS file, pos
			FROM read_parquet([%s], hive_partitioning = false)
			JOIN unnest([%s]) WITH ORDINALITY AS thinned (file_path, number) USING (file_path)
		) AS dead ON stored.file_index = dead.file AND stored.file_row_number = dead.pos`,
			lakeTexts(files.Deletes), lakeTexts(files.Locations)))
	}
	if len(parts) == 0 {
		return "SELECT " + strings.Join(nulls, ", ") + " WHERE false"
	}
	return strings.Join(parts, " UNION ALL ")
}

func (f LakeField) duckDBType() string {
	switch f.Kind {
	case catalog.Decimal:
		return fmt.Sprintf("DECIMAL(%d,%d)", f.Precision, f.Scale)
	case catalog.Long:
		return "BIGINT"
	case catalog.String:
		return "VARCHAR"
	case catalog.Binary:
		return "BLOB"
	default: // DuckDB knows the other types by Iceberg's names.
		return strings.ToUpper(string(f.Kind))
	}
}

func lakeNames(fields []LakeField) string {
	names := make([]string, len(fields))
	for i, field := range fields {
		names[i] = quoteName(field.Name)
	}
	return strings.Join(names, ", ")
}

func lakeTexts(texts []string) string {
	quoted := make([]string, len(texts))
	for i, text := range texts {
		quoted[i] = quoteText(text)
	}
	return strings.Join(quoted, ", ")
}
