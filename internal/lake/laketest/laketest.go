// Package laketest opens lakes and builds tables for tests. It imports catalog, internal/lake and internal/testenv.
package laketest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// Pool returns a pool that is closed when the test ends.
func Pool(t testing.TB, url string) *pgxpool.Pool {
	t.Helper()
	pool, err := pgxpool.New(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(pool.Close)
	return pool
}

// Open opens a lake. By default it has the catalog that Trino shares, and a new warehouse with an awkward path.
func Open(t testing.TB, config lake.Config) *lake.Lake {
	t.Helper()
	if config.Postgres == nil {
		config.Postgres = Pool(t, testenv.Postgres(t))
	}
	config.Warehouse = cmp.Or(config.Warehouse, t.TempDir()+"/the lake's wäre=house")
	l, err := lake.Open(t.Context(), config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, l.Close()) })
	return l
}

// Write commits a delta as it is, folding no files, and returns the new location.
func Write(t testing.TB, l *lake.Lake, delta catalog.Delta) string {
	t.Helper()
	draft, err := l.Draft(t.Context(), "tests", delta)
	require.NoError(t, err)
	require.NoError(t, draft.Apply(t.Context()))
	location, err := draft.Commit(t.Context())
	require.NoError(t, err)
	return location
}

// Files returns the files of rows and of deletes in a version.
func Files(t testing.TB, l *lake.Lake, table *catalog.Table, location string) (data, deletes []*lake.File) {
	t.Helper()
	draft, err := l.Draft(t.Context(), "tests", Delta(table, location))
	require.NoError(t, err)
	return draft.BaseFiles()
}

// Range returns changes to the rows of Accounts with the IDs from first up to end.
func Range(copies int64, first, end int) (changes []catalog.Change) {
	for id := first; id < end; id++ {
		changes = append(changes, Change(copies, id, fmt.Sprint("note ", id)))
	}
	return changes
}

// Type returns a type with no modifier.
func Type(oid uint32) catalog.Type { return catalog.Type{OID: oid, Modifier: -1} }

// Numeric returns a numeric type.
func Numeric(precision, scale int32) catalog.Type {
	return catalog.Type{OID: pgtype.NumericOID, Modifier: precision<<16 | scale + 4}
}

// Column returns a column with its lake name.
func Column(name string, t catalog.Type) catalog.Column {
	return catalog.Column{Name: name, LakeName: catalog.LakeName(name), Type: t}
}

// Accounts returns a table of a bigint and a text.
func Accounts(key ...int) *catalog.Table {
	return &catalog.Table{ID: 1, Schema: "public", Name: "accounts", Key: key, Columns: []catalog.Column{
		Column("id", Type(pgtype.Int8OID)), Column("note", Type(pgtype.TextOID)),
	}}
}

// Row prints values into a row, with nil for NULL.
func Row(values ...any) (row catalog.Row) {
	for _, value := range values {
		if value == nil {
			row = append(row, catalog.Value{Null: true})
		} else {
			row = append(row, catalog.Value{Text: fmt.Sprint(value)})
		}
	}
	return row
}

// Change returns a change of one row.
func Change(copies int64, values ...any) catalog.Change {
	return catalog.Change{Row: Row(values...), Copies: copies}
}

// Delta returns the changes on top of base. It rebuilds the table if there is no base.
func Delta(table *catalog.Table, base string, changes ...catalog.Change) catalog.Delta {
	return catalog.Delta{
		Table: table, Base: catalog.Version{Location: base, Key: table.Key}, Rebuild: base == "",
		Changes: func(yield func(catalog.Change, error) bool) {
			for _, c := range changes {
				if !yield(c, nil) {
					return
				}
			}
		},
	}
}

// Texts returns rows in a form that compares as a multiset and prints well.
func Texts(rows []catalog.Row) []string {
	lines := []string{}
	for _, row := range rows {
		values := make([]string, len(row))
		for i, value := range row {
			if values[i] = "NULL"; !value.Null {
				values[i] = fmt.Sprintf("%q", value.Text)
			}
		}
		lines = append(lines, strings.Join(values, " "))
	}
	slices.Sort(lines)
	return lines
}

// Collect returns a function that adds to rows.
func Collect(rows *[]catalog.Row) func(catalog.Row) error {
	return func(row catalog.Row) error {
		*rows = append(*rows, row)
		return nil
	}
}
