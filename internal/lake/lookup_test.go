package lake_test

import (
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
)

func TestLookupReadsOnlyWhatItNeeds(t *testing.T) {
	const rows = 70_000 // Three row groups.
	l, accounts := laketest.Open(t, lake.Config{}), laketest.Accounts(0)
	shuffled := laketest.Range(1, 0, rows)
	rand.New(rand.NewPCG(1, 2)).Shuffle(rows, func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
	location := laketest.Write(t, l, laketest.Delta(accounts, "", shuffled...))
	location = laketest.Write(t, l, laketest.Delta(accounts, location, laketest.Range(1, rows, rows+10)...))
	lookup := func(ids ...any) ([]catalog.Row, error) {
		var keys, found []catalog.Row
		for _, id := range ids {
			keys = append(keys, laketest.Row(id))
		}
		err := l.Lookup(t.Context(), accounts, location, []int{0}, keys, laketest.Collect(&found))
		return found, err
	}

	// The later file goes, and the first row group of the earlier one is spoiled.
	data, _ := laketest.Files(t, l, accounts, location)
	slices.SortFunc(data, func(a, b *lake.File) int { return int(b.Rows - a.Rows) })
	require.NoError(t, os.Remove(strings.TrimPrefix(data[1].Location, "file://")))
	path := strings.TrimPrefix(data[0].Location, "file://")
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	clear(content[4:1000])
	require.NoError(t, os.WriteFile(path, content, 0o600))

	found, err := lookup(40_000, 69_999, 40_000, -1, 99_999, nil, "no number")
	require.NoError(t, err)
	require.Equal(t, []catalog.Row{laketest.Row(40_000, "note 40000"), laketest.Row(69_999, "note 69999")}, found)
	_, err = lookup(5)
	require.ErrorContains(t, err, "read column id of")
	_, err = lookup(rows)
	require.ErrorContains(t, err, "the warehouse lacks "+data[1].Location)

	require.NoError(t, os.Remove(path))
	found, err = lookup(40_001)
	require.NoError(t, err, "the row group is cached")
	require.Len(t, found, 1)
}

func TestIrregular(t *testing.T) {
	l := laketest.Open(t, lake.Config{})
	table := &catalog.Table{Name: "t", Columns: []catalog.Column{
		laketest.Column("amount", laketest.Numeric(5, 2)),
		laketest.Column("ratio", laketest.Type(pgtype.Float8OID)),
		laketest.Column("day", laketest.Type(pgtype.DateOID)),
	}}
	regular := laketest.Write(t, l, laketest.Delta(table, "", laketest.Change(1, "1.50", "NaN", nil)))
	endless := laketest.Write(t, l, laketest.Delta(table, regular, laketest.Change(1, nil, nil, "infinity")))
	rebuild := laketest.Delta(table, endless)
	rebuild.Rebuild = true
	for _, c := range []struct {
		delta catalog.Delta
		want  []int
	}{
		{laketest.Delta(table, regular, laketest.Change(1, "-999.99", "-0", "0001-01-01")), nil},
		{laketest.Delta(table, regular, laketest.Change(1, "NaN", nil, nil)), []int{0}},
		{laketest.Delta(table, endless), []int{2}},
		{laketest.Delta(table, endless, laketest.Change(2, "NaN", nil, nil)), []int{0, 2}},
		{rebuild, nil},
	} {
		columns, err := l.Irregular(t.Context(), c.delta)
		require.NoError(t, err)
		require.Equal(t, c.want, columns)
	}
}

func BenchmarkWarmLookup(b *testing.B) {
	const rows = 1_000_000
	l, accounts := laketest.Open(b, lake.Config{}), laketest.Accounts(0)
	location := laketest.Write(b, l, laketest.Delta(accounts, "", laketest.Range(1, 0, rows)...))
	for b.Loop() {
		var found []catalog.Row
		require.NoError(b, l.Lookup(b.Context(), accounts, location, accounts.Key, []catalog.Row{laketest.Row(rand.IntN(rows))}, laketest.Collect(&found)))
		require.Len(b, found, 1)
	}
}
