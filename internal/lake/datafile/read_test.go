package datafile

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/apache/iceberg-go"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
)

func TestReadRunsSkipsToTheRightRows(t *testing.T) {
	const rows = 20_000 // Several pages.
	random := rand.New(rand.NewPCG(1, 2))
	texts := map[cell.Type]func(int) string{
		cell.Long:               func(n int) string { return fmt.Sprint(n) },
		cell.String:             func(n int) string { return strings.Repeat(fmt.Sprint(n), n%7) },
		{Kind: catalog.Boolean}: func(n int) string { return []string{"t", "f"}[n%2] },
		{Kind: catalog.Int}:     func(n int) string { return fmt.Sprint(-n) },
		{Kind: catalog.Double}:  func(n int) string { return fmt.Sprint(n, ".5") },
		{Kind: catalog.UUID}:    func(n int) string { return fmt.Sprintf("00000000-0000-0000-0000-%012d", n) },
	}
	for kind, text := range texts {
		for _, distinct := range []int{5, 1 << 30} { // With a dictionary, and without.
			for _, nullShare := range []float64{0, 0.001, 0.5, 1} {
				field, written := Field{ID: 1, Name: "a", Type: kind}, cell.NewVector(kind, 0)
				for range rows {
					if value, _ := kind.AppendText(nil, text(random.IntN(distinct))); random.Float64() < nullShare {
						written.AppendNull()
					} else {
						written.Append(value)
					}
				}
				contents := Contents{Fields: []Field{field}, Vectors: []*cell.Vector{written}}
				data, entry, err := contents.Encode("file:///a.parquet", Partition{Spec: *iceberg.UnpartitionedSpec}, contents.Order())
				require.NoError(t, err)
				source := io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
				require.NoError(t, Validate(source, entry, contents.Fields))
				footer, err := ReadFooter(source)
				require.NoError(t, err)

				var runs []Run
				want := cell.NewVector(kind, 0)
				for row := random.IntN(3); row < rows; row += 1 + random.IntN(1<<random.IntN(14)) {
					runs = append(runs, Run{First: row, Rows: 1})
					want.AppendRow(written, row)
				}
				got, err := footer.ReadRuns(source, 0, field, runs...)
				require.NoError(t, err)
				require.Equal(t, want.Len(), got.Len())
				for row := range want.Len() {
					require.Equal(t, []any{want.Null(row), want.At(row)}, []any{got.Null(row), got.At(row)}, "%v of %d values, row %d", kind, distinct, runs[row].First)
				}
			}
		}
	}
}
