package lakewriter_test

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
	"github.com/hybridproxy/hybridproxy/internal/engine"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
	"github.com/hybridproxy/hybridproxy/internal/trino"
	"github.com/hybridproxy/hybridproxy/lakewriter"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const database = "Lake 'tests'"

// A rig is a lake with its writers and engines, the native ones first.
type rig struct {
	*testing.T
	lake    *lake.Lake
	writers []lakewriter.Writer
	engines []engine.Engine
}

func newRig(t *testing.T, config lake.Config) *rig {
	t.Helper()
	var err error
	config.Postgres, err = pgxpool.New(t.Context(), testenv.Postgres(t))
	require.NoError(t, err)
	t.Cleanup(config.Postgres.Close)
	config.Warehouse = cmp.Or(config.Warehouse, t.TempDir()+"/the lake's wäre=house")
	l, err := lake.Open(t.Context(), config)
	require.NoError(t, err)
	embedded, err := engine.Embedded(l, t.TempDir())
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, embedded.Close()) })
	return &rig{T: t, lake: l, writers: []lakewriter.Writer{lakewriter.Native(l)}, engines: []engine.Engine{embedded}}
}

func (r *rig) withTrino() *rig {
	client, err := trino.Open(r.Context(), r.lake, testenv.Trino(r))
	require.NoError(r, err)
	r.Cleanup(func() { require.NoError(r, client.Close()) })
	r.writers, r.engines = append(r.writers, lakewriter.Trino(r.lake, client)), append(r.engines, engine.Trino(r.lake, client))
	return r
}

// eachWriter runs a test once with each writer.
func eachWriter(t *testing.T, test func(*rig, lakewriter.Writer)) {
	t.Helper()
	t.Run("native", func(t *testing.T) {
		r := newRig(t, lake.Config{})
		test(r, r.writers[0])
	})
	t.Run("trino", func(t *testing.T) {
		r := newRig(t, lake.Config{}).withTrino()
		test(r, r.writers[1])
	})
}

func typeOf(oid uint32) catalog.Type { return catalog.Type{OID: oid, Modifier: -1} }

func numeric(precision, scale int32) catalog.Type {
	return catalog.Type{OID: pgtype.NumericOID, Modifier: precision<<16 | scale + 4}
}

func column(name string, t catalog.Type) catalog.Column {
	return catalog.Column{Name: name, LakeName: catalog.LakeName(name), Type: t}
}

func accounts(key ...int) *catalog.Table {
	return &catalog.Table{ID: 1, Schema: "public", Name: "accounts", Key: key, Columns: []catalog.Column{
		column("id", typeOf(pgtype.Int8OID)), column("note", typeOf(pgtype.TextOID)),
	}}
}

func rowOf(values ...any) (row catalog.Row) {
	for _, value := range values {
		if value == nil {
			row = append(row, catalog.Value{Null: true})
		} else {
			row = append(row, catalog.Value{Text: fmt.Sprint(value)})
		}
	}
	return row
}

func change(copies int64, values ...any) catalog.Change {
	return catalog.Change{Row: rowOf(values...), Copies: copies}
}

// deltaOf rebuilds the table if there is no base.
func deltaOf(table *catalog.Table, base string, changes ...catalog.Change) catalog.Delta {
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

func (r *rig) stage(writer lakewriter.Writer, delta catalog.Delta) string {
	r.Helper()
	location, err := writer.Stage(r.Context(), database, delta)
	require.NoError(r, err)
	return location
}

// texts returns rows in a form that compares as a multiset and prints well.
func texts(rows []catalog.Row) []string {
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

func collect(rows *[]catalog.Row) func(catalog.Row) error {
	return func(row catalog.Row) error {
		*rows = append(*rows, row)
		return nil
	}
}

func (r *rig) lookup(t require.TestingT, table *catalog.Table, location string, columns []int, keys ...catalog.Row) []string {
	var rows []catalog.Row
	require.NoError(t, r.lake.Lookup(r.Context(), table, location, columns, keys, collect(&rows)))
	return texts(rows)
}

// scan reads every row of a delta with an engine, taking irregular values from their sidecars.
func (r *rig) scan(t require.TestingT, on engine.Engine, delta catalog.Delta) []string {
	irregular, err := r.lake.Irregular(r.Context(), delta)
	require.NoError(t, err)
	table := *delta.Table
	table.Columns = slices.Clone(table.Columns)
	scan := rewrite.Scan{Inputs: []rewrite.Input{{Table: &table, Columns: lake.AllColumns(&table)}}}
	var outputs []string
	for _, c := range table.Columns {
		outputs, scan.Columns = append(outputs, `"`+c.LakeName+`"`), append(scan.Columns, c.Type)
	}
	for _, i := range irregular {
		table.Columns[i].Irregular = true
		outputs, scan.Columns = append(outputs, rewrite.SidecarName(table.Columns[i])), append(scan.Columns, typeOf(pgtype.TextOID))
	}
	scan.SQL = "SELECT " + strings.Join(append(outputs, "1"), ", ") + " FROM " + rewrite.InputName(0)
	scan.Columns = append(scan.Columns, typeOf(pgtype.Int4OID))
	var rows []catalog.Row
	require.NoError(t, on.Scan(r.Context(), scan, map[int64]catalog.Delta{table.ID: delta}, collect(&rows)))
	for n, row := range rows {
		for j, i := range irregular {
			if sidecar := row[len(table.Columns)+j]; !sidecar.Null {
				require.True(t, row[i].Null)
				row[i] = sidecar
			}
		}
		rows[n] = row[:len(table.Columns)]
	}
	return texts(rows)
}

// outside reads every row with PyIceberg, taking irregular values from their sidecars.
func (r *rig) outside(table *catalog.Table, location string) []string {
	read := testenv.ReadIceberg(r, location)
	var rows []catalog.Row
	for _, values := range read.Rows {
		row := make(catalog.Row, len(table.Columns))
		for i, c := range table.Columns {
			value := values[slices.Index(read.Columns, c.LakeName)]
			if sidecar := slices.Index(read.Columns, rewrite.SidecarName(c)); value == nil && sidecar >= 0 {
				value = values[sidecar]
			}
			if row[i].Null = value == nil; value != nil {
				row[i].Text = *value
			}
		}
		rows = append(rows, row)
	}
	return texts(rows)
}

// requireRows reads a version by lookup and with every engine.
func (r *rig) requireRows(t require.TestingT, table *catalog.Table, location string, rows []catalog.Row) {
	require.Equal(t, texts(rows), r.lookup(t, table, location, nil))
	for _, on := range r.engines {
		require.Equal(t, texts(rows), r.scan(t, on, deltaOf(table, location)), on.Dialect())
	}
}
