package lake

import (
	"context"
	"slices"
	"sort"
	"sync"

	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
)

// A chunk is one decoded field of one row group.
type chunk struct {
	*cell.Vector
	// sorted returns the rows by value, NULLs first. Only a chunk that is searched pays for it.
	sorted func() []int32
}

type chunkKey struct {
	location     string
	group, field int
	// An ID that no version has yet may stand for fields of different types.
	holds cell.Type
}

func keyOf(g group, field datafile.Field) chunkKey {
	return chunkKey{g.file.Location, g.index, field.ID, field.Type}
}

func (l *Lake) chunk(ctx context.Context, g group, field datafile.Field) (*chunk, error) {
	const sortedRowBytes = 4
	return l.chunks.Get(ctx, keyOf(g, field), func() (*chunk, int, error) {
		vectors, err := l.decode(ctx, g, field)
		if err != nil {
			return nil, 0, err
		}
		vector := vectors[0]
		return &chunk{vector, sync.OnceValue(func() []int32 { return sortRows(vector) })}, vector.Bytes() + g.Rows*sortedRowBytes, nil
	})
}

func sortRows(vector *cell.Vector) []int32 {
	rows := make([]int32, vector.Len())
	for row := range rows {
		rows[row] = int32(row)
	}
	slices.SortFunc(rows, func(a, b int32) int { return vector.Compare(int(a), int(b)) })
	return rows
}

// runs returns the rows whose values pass a filter, as runs of equal rows that share the chunk's memory.
func (c *chunk) runs(f *filter) (runs [][]int32, rows int) {
	rest := c.sorted()
	// take moves past the rows up to the first for which beyond holds, and returns them.
	take := func(beyond func(row int) bool) (taken []int32) {
		end := sort.Search(len(rest), func(i int) bool { return beyond(int(rest[i])) })
		taken, rest = rest[:end], rest[end:]
		return taken
	}
	if nulls := take(func(row int) bool { return !c.Null(row) }); f.null {
		runs, rows = append(runs, nulls), len(nulls)
	}
	for wanted := f.cells; len(rest) > 0; wanted = wanted[1:] {
		skip, _ := slices.BinarySearch(wanted, c.At(int(rest[0])))
		if wanted = wanted[skip:]; len(wanted) == 0 {
			break
		}
		take(func(row int) bool { return c.At(row) >= wanted[0] })
		run := take(func(row int) bool { return c.At(row) > wanted[0] })
		runs, rows = append(runs, run), rows+len(run)
	}
	return runs, rows
}
