package rig

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// Location returns a table's metadata_location.
func (c *Conn) Location(table string) string {
	c.t.Helper()
	return c.Value("SELECT metadata_location FROM hybrid.tables WHERE table_name = '%s'", table)
}

// Resident returns how many of a table's rows Postgres holds.
func (c *Conn) Resident(table string) int {
	c.t.Helper()
	return c.Int("SELECT resident_rows FROM hybrid.tables WHERE table_name = '%s'", table)
}

// LakeRows returns a table's rows, sorted, as PyIceberg reads them, and the summaries of its snapshots.
func LakeRows(t testing.TB, c *Conn, table string) (rows []string, snapshots []map[string]string) {
	t.Helper()
	read := testenv.ReadIceberg(t, c.Location(table))
	for _, row := range read.Rows {
		rows = append(rows, FormatRow(row))
	}
	slices.Sort(rows)
	return rows, read.Snapshots
}

// RequireSameRows compares two lists as multisets, and shows only the first difference.
func RequireSameRows(t T, want, got []string, what string) {
	t.Helper()
	want, got = slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(got))
	for i := range min(len(want), len(got)) {
		if want[i] != got[i] {
			require.Equal(t, want[i], got[i], "%s: row %d of %d and %d", what, i, len(want), len(got))
		}
	}
	require.Equal(t, len(want), len(got), "%s: number of rows", what)
}
