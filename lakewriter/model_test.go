package lakewriter_test

import (
	"flag"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

var trinoHistories = flag.Int("trino-histories", 3, "how many random histories to play with Trino")

// A domain is a type with its edge values, as Postgres prints them.
type domain struct {
	catalog.Type
	values []string
}

var (
	longText = strings.Repeat("é\U0010FFFF", 900)
	domains  = []domain{
		{laketest.Type(pgtype.BoolOID), []string{"t", "f"}},
		{laketest.Type(pgtype.Int2OID), []string{"0", "-32768", "32767"}},
		{laketest.Type(pgtype.Int4OID), []string{"0", "1", "-1", "-2147483648", "2147483647"}},
		{laketest.Type(pgtype.Int8OID), []string{"0", "1", "-1", "-9223372036854775808", "9223372036854775807"}},
		{laketest.Type(pgtype.Float4OID), []string{"0", "-0", "NaN", "Infinity", "-Infinity", "0.1", "1e-45", "3.4028235e+38", "7.038531e-26"}},
		{laketest.Type(pgtype.Float8OID), []string{"0", "-0", "NaN", "Infinity", "-Infinity", "0.1", "5e-324", "-1.7976931348623157e+308", "1e+15"}},
		{laketest.Numeric(2, 2), []string{"0.00", "0.05", "-0.99", "NaN"}},
		{laketest.Numeric(9, 0), []string{"0", "-999999999", "128", "NaN"}},
		{laketest.Numeric(18, 10), []string{"0.0000000000", "-0.0000000001", "99999999.9999999999", "NaN"}},
		{laketest.Numeric(19, 0), []string{"-1", "255", "9999999999999999999", "-9999999999999999999"}},
		{laketest.Numeric(38, 3), []string{"0.000", "-0.128", "1.000", strings.Repeat("9", 35) + ".999", "-" + strings.Repeat("9", 35) + ".999", "NaN"}},
		{laketest.Type(pgtype.NumericOID), []string{"1.0", "1.00", "NaN", "-Infinity", strings.Repeat("7", 60)}},
		{laketest.Type(pgtype.TextOID), []string{"", " ", "=", "NULL", `it's "so" \ ? \'`, "a\nb\t", "\uFFFD", "😀", longText, longText + "z", strings.Repeat("\U0010FFFF", 20)}},
		{catalog.Type{OID: pgtype.BPCharOID, Modifier: 7}, []string{"   ", "a  ", "abc"}},
		{laketest.Type(pgtype.ByteaOID), []string{`\x`, `\x00`, `\x7f`, `\x80`, `\x5c27`, `\x` + strings.Repeat("ff", 60), `\x` + strings.Repeat("80", 60)}},
		{laketest.Type(pgtype.UUIDOID), []string{"00000000-0000-0000-0000-000000000000", "7fffffff-0000-4000-8000-0123456789ab", "80000000-0000-0000-0000-000000000001", "ffffffff-ffff-ffff-ffff-ffffffffffff"}},
		{laketest.Type(pgtype.DateOID), []string{"1970-01-01", "1969-12-31", "0001-01-01", "1500-03-01", "1582-10-10", "9999-12-31", "10000-01-01", "0001-12-31 BC", "infinity", "-infinity"}},
		{laketest.Type(pgtype.TimeOID), []string{"00:00:00", "12:34:56.5", "23:59:59.999999", "24:00:00"}},
		{laketest.Type(pgtype.TimestampOID), []string{"0001-01-01 00:00:00", "1582-10-10 01:02:03.000004", "1969-12-31 23:59:59.999999", "2024-03-31 02:30:00", "9999-12-31 23:59:59.999999", "294276-12-31 23:59:59.999999", "infinity"}},
		{laketest.Type(pgtype.TimestamptzOID), []string{"0001-01-01 00:00:00+00", "1582-10-10 01:02:03.000004+00", "1969-12-31 23:59:59.999999+00", "9999-12-31 23:59:59.999999+00", "4714-11-24 00:00:00+00 BC", "-infinity"}},
		{laketest.Type(pgtype.JSONBOID), []string{`{"a": "b\\c"}`, `null`, `[]`}},
	}
	names = []string{"id", "Id", "ID", "select", `a"b`, `a\b'`, "naïve name", "_x", "1", "file_index", "file_row_number", "filename", "pos", "f1", "id__text", "hybrid__removed"}
)

// A model is what a table must hold, and where the lake has it.
type model struct {
	table    *catalog.Table
	domains  []domain
	rows     []catalog.Row
	location string
}

func (m *model) drawTable(t *rapid.T) {
	m.table = &catalog.Table{ID: 1, Schema: "public", Name: rapid.SampledFrom(names).Draw(t, "table")}
	m.domains = nil
	for _, name := range rapid.SliceOfNDistinct(rapid.SampledFrom(names), 0, 6, rapid.ID).Draw(t, "columns") {
		d := rapid.Permutation(domains).Draw(t, "types")[len(domains)/2]
		m.domains, m.table.Columns = append(m.domains, d), append(m.table.Columns, laketest.Column(name, d.Type))
	}
	if len(m.domains) > 0 && rapid.Bool().Draw(t, "keyed") {
		m.table.Key = m.drawColumns(t)
	}
}

func (m *model) drawColumns(t *rapid.T) []int {
	return rapid.SliceOfNDistinct(rapid.IntRange(0, len(m.domains)-1), 1, min(3, len(m.domains)), rapid.ID).Draw(t, "positions")
}

func (m *model) drawRow(t *rapid.T) catalog.Row {
	row := make(catalog.Row, len(m.domains))
	for i, d := range m.domains {
		n := rapid.IntRange(0, 1000).Draw(t, "value") % (len(d.values) + 1)
		if row[i].Null = n == len(d.values) && !slices.Contains(m.table.Key, i); !row[i].Null {
			row[i].Text = d.values[n%len(d.values)]
		}
	}
	return row
}

func project(row catalog.Row, columns []int) (values catalog.Row) {
	for _, i := range columns {
		values = append(values, row[i])
	}
	return values
}

// drawDelta changes the model's rows, and returns the net changes.
func (m *model) drawDelta(t *rapid.T) catalog.Delta {
	var changes []catalog.Change
	count := func(row catalog.Row, copies int64) {
		if i := slices.IndexFunc(changes, func(c catalog.Change) bool { return slices.Equal(c.Row, row) }); i >= 0 {
			changes[i].Copies += copies
		} else {
			changes = append(changes, catalog.Change{Row: row, Copies: copies})
		}
	}
	rebuild := m.location == "" || rapid.IntRange(0, 15).Draw(t, "rebuild") == 7
	if rebuild {
		if m.rows = nil; m.location == "" || rapid.Bool().Draw(t, "new columns") {
			m.drawTable(t)
		}
	}
	for range min(len(m.rows), rapid.IntRange(0, 4).Draw(t, "removals")) {
		i := rapid.IntRange(0, len(m.rows)-1).Draw(t, "removed")
		count(m.rows[i], -1)
		m.rows = slices.Delete(m.rows, i, i+1)
	}
	for range 7 - rapid.IntRange(0, 7).Draw(t, "additions") {
		row, key, copies := m.drawRow(t), m.table.Key, 1
		if len(key) == 0 {
			copies = rapid.IntRange(1, 3).Draw(t, "copies")
		} else if slices.ContainsFunc(m.rows, func(other catalog.Row) bool { return slices.Equal(project(other, key), project(row, key)) }) {
			continue
		}
		count(row, int64(copies))
		m.rows = append(m.rows, slices.Repeat([]catalog.Row{row}, copies)...)
	}
	delta := laketest.Delta(m.table, m.location, slices.DeleteFunc(changes, func(c catalog.Change) bool { return c.Copies == 0 })...)
	if delta.Rebuild = rebuild; rapid.IntRange(0, 7).Draw(t, "forget the key") == 3 {
		delta.Base.Key = nil
	}
	return delta
}

// play runs a random history. Each delta is read as a tail by one engine, and then flushed by one writer.
func (r *rig) play(t require.TestingT, random *rapid.T, steps int) *model {
	m := &model{}
	for range steps {
		delta := m.drawDelta(random)
		on := r.engines[len(r.engines)-1-rapid.IntRange(0, len(r.engines)-1).Draw(random, "engine")]
		require.Equal(t, laketest.Texts(m.rows), r.scan(t, on, delta), "tail on %s", on.Dialect())

		var err error
		writer := r.writers[len(r.writers)-1-rapid.IntRange(0, len(r.writers)-1).Draw(random, "writer")]
		m.location, err = writer.Stage(r.Context(), database, delta)
		require.NoError(t, err)
		require.Equal(t, laketest.Texts(m.rows), r.lookup(t, m.table, m.location, nil), "written by %T", writer)
		if len(m.domains) > 0 {
			r.checkLookup(t, random, m)
		}
	}
	r.requireRows(t, m.table, m.location, m.rows)
	return m
}

func (r *rig) checkLookup(t require.TestingT, random *rapid.T, m *model) {
	columns := m.drawColumns(random)
	keys := []catalog.Row{project(m.drawRow(random), columns)}
	for range min(len(m.rows), 2) {
		keys = append(keys, project(rapid.SampledFrom(m.rows).Draw(random, "sought"), columns))
	}
	found := slices.DeleteFunc(slices.Clone(m.rows), func(row catalog.Row) bool {
		return !slices.ContainsFunc(keys, func(key catalog.Row) bool { return slices.Equal(key, project(row, columns)) })
	})
	require.Equal(t, laketest.Texts(found), r.lookup(t, m.table, m.location, columns, keys...))
}

func TestRandomHistories(t *testing.T) {
	r := newRig(t, lake.Config{})
	rapid.Check(t, func(t *rapid.T) { r.play(t, t, rapid.IntRange(1, 8).Draw(t, "steps")) })
}

// A Trino statement is too slow for shrinking, so these histories are fixed by their seeds.
func TestRandomHistoriesWithTrino(t *testing.T) {
	r := newRig(t, lake.Config{}).withTrino()
	for seed := range *trinoHistories {
		t.Logf("seed %d", seed)
		m := rapid.Custom(func(random *rapid.T) *model { return r.play(t, random, 5) }).Example(seed)
		require.Equal(t, laketest.Texts(m.rows), r.outside(m.table, m.location))
	}
}

// edgeTable has every type, and its rows have every edge value.
func edgeTable() (*catalog.Table, []catalog.Row) {
	table, rows := &catalog.Table{ID: 1, Name: "edges"}, make([]catalog.Row, 12)
	for i, d := range domains {
		table.Columns = append(table.Columns, laketest.Column(names[i%len(names)]+strings.Repeat("x", i/len(names)), d.Type))
		for n := range rows {
			if n < len(d.values) {
				rows[n] = append(rows[n], catalog.Value{Text: d.values[n]})
			} else {
				rows[n] = append(rows[n], catalog.Value{Null: true})
			}
		}
	}
	return table, rows
}

func changesOf(rows []catalog.Row, copies int64) (changes []catalog.Change) {
	for _, row := range rows {
		changes = append(changes, catalog.Change{Row: row, Copies: copies})
	}
	return changes
}

// passEdgesAround has each writer take a copy of every edge row from a version that the other wrote.
func (r *rig) passEdgesAround() {
	table, rows := edgeTable()
	location := r.stage(r.writers[1], laketest.Delta(table, "", changesOf(rows, 4)...))
	for i, writer := range r.writers {
		location = r.stage(writer, laketest.Delta(table, location, changesOf(rows, -1)...))
		r.requireRows(r, table, location, slices.Repeat(rows, 3-i))
	}
	require.Equal(r, laketest.Texts(slices.Repeat(rows, 2)), r.outside(table, location))
	for _, on := range r.engines {
		tail := laketest.Delta(table, location, slices.Concat(changesOf(rows[:6], -2), changesOf(rows[6:], 1))...)
		require.Equal(r, laketest.Texts(slices.Repeat(rows[6:], 3)), r.scan(r, on, tail), on.Dialect())
	}
}

func TestEdgeValues(t *testing.T) {
	r := newRig(t, lake.Config{}).withTrino()
	r.passEdgesAround()

	table, rows := edgeTable()
	location := r.stage(r.writers[0], laketest.Delta(table, "", changesOf(rows, 100)...)) // Enough for dictionaries.
	location = r.stage(r.writers[0], laketest.Delta(table, location, changesOf(rows, -1)...))
	r.requireRows(t, table, location, slices.Repeat(rows, 99))
	require.Equal(t, laketest.Texts(slices.Repeat(rows, 99)), r.outside(table, location))
}

func TestEdgeValuesOnS3(t *testing.T) {
	server := testenv.S3(t)
	server.Setenv(t)
	newRig(t, lake.Config{Warehouse: "s3://" + server.Bucket + "/lake writer/", S3Endpoint: server.Endpoint}).withTrino().passEdgesAround()
}
