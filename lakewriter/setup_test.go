package lakewriter_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/engine"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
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
	l := laketest.Open(t, config)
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

func (r *rig) stage(writer lakewriter.Writer, delta catalog.Delta) string {
	r.Helper()
	location, err := writer.Stage(r.Context(), database, delta)
	require.NoError(r, err)
	return location
}

func (r *rig) lookup(t require.TestingT, table *catalog.Table, location string, columns []int, keys ...catalog.Row) []string {
	var rows []catalog.Row
	require.NoError(t, r.lake.Lookup(r.Context(), table, location, columns, keys, laketest.Collect(&rows)))
	return laketest.Texts(rows)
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
		outputs, scan.Columns = append(outputs, rewrite.SidecarName(table.Columns[i])), append(scan.Columns, laketest.Type(pgtype.TextOID))
	}
	scan.SQL = "SELECT " + strings.Join(append(outputs, "1"), ", ") + " FROM " + rewrite.InputName(0)
	scan.Columns = append(scan.Columns, laketest.Type(pgtype.Int4OID))
	var rows []catalog.Row
	require.NoError(t, on.Scan(r.Context(), scan, map[int64]catalog.Delta{table.ID: delta}, laketest.Collect(&rows)))
	for n, row := range rows {
		for j, i := range irregular {
			if sidecar := row[len(table.Columns)+j]; !sidecar.Null {
				require.True(t, row[i].Null)
				row[i] = sidecar
			}
		}
		rows[n] = row[:len(table.Columns)]
	}
	return laketest.Texts(rows)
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
	return laketest.Texts(rows)
}

// requireRows checks a version's files, and reads it by lookup and with every engine.
func (r *rig) requireRows(t require.TestingT, table *catalog.Table, location string, rows []catalog.Row) {
	require.NoError(t, r.lake.CheckFiles(r.Context(), location))
	require.Equal(t, laketest.Texts(rows), r.lookup(t, table, location, nil))
	for _, on := range r.engines {
		require.Equal(t, laketest.Texts(rows), r.scan(t, on, laketest.Delta(table, location)), on.Dialect())
	}
}
