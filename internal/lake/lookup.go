package lake

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
)

// Lookup emits, in no order, the whole live rows of a version whose values at columns equal one of keys as canonical
// text. A key has one value for each of columns, and NULL equals NULL. With no columns it streams every row.
// It reads the files itself, and emit may keep the rows.
func (l *Lake) Lookup(ctx context.Context, table *catalog.Table, location string, columns []int, keys []catalog.Row, emit func(catalog.Row) error) error {
	v, err := l.version(ctx, location)
	if err != nil {
		return err
	}
	shape, err := layoutOf(table, v)
	if err != nil {
		return err
	}
	if len(columns) == 0 {
		return l.stream(ctx, v, shape, emit)
	}
	s := l.newSearch(shape, columns)
	for _, key := range keys {
		if len(key) != len(columns) {
			return fmt.Errorf("a key of table %s has %d values for %d columns", table.Name, len(key), len(columns))
		}
		s.add(key, 1)
	}
	defer func() {
		l.lookups.Add(1)
		l.lookupFiles.Add(s.opened)
	}()
	return s.run(ctx, v, func(g group, matches []match) error {
		vectors, err := l.pick(ctx, g, shape.fields, matches)
		for row := 0; row < len(matches) && err == nil; row++ {
			err = emit(shape.row(vectors, row))
		}
		return err
	})
}

// Decoding a whole chunk takes as long as picking a row out of it a dozen times. So once the cache is full a few rows are
// picked, and only one such read in so many replaces a chunk. The groups that are read most then tend to stay.
const (
	fewRows      = 64
	picksPerFill = 12
)

// pick returns the matches' values in some fields. It sorts the matches.
func (l *Lake) pick(ctx context.Context, g group, fields []datafile.Field, matches []match) ([]*cell.Vector, error) {
	slices.SortFunc(matches, func(a, b match) int { return a.row - b.row })
	fills := len(matches) > fewRows || l.chunks.Stats().Bytes < chunkCacheBytes*3/4 || rand.N(picksPerFill) == 0
	vectors := make([]*cell.Vector, len(fields))
	for i, field := range fields {
		c, cached := l.chunks.Peek(keyOf(g, field))
		var err error
		if !cached && fills {
			c, err = l.chunk(ctx, g, field)
		} else if !cached {
			vectors[i], err = l.decodeRows(ctx, g, field, matches)
		}
		if err != nil {
			return nil, err
		} else if c != nil {
			vectors[i] = cell.NewVector(field.Type, 0)
			for _, m := range matches {
				vectors[i].AppendRow(c.Vector, m.row)
			}
		}
	}
	return vectors, nil
}

func (l *Lake) decodeRows(ctx context.Context, g group, field datafile.Field, matches []match) (*cell.Vector, error) {
	runs := make([]datafile.Run, len(matches))
	for i, m := range matches {
		runs[i] = datafile.Run{First: m.row, Rows: 1}
	}
	source, err := l.source(ctx, g.file)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", g.file.Location, err)
	}
	vector, err := g.footer.ReadRuns(source, g.index, field, runs...)
	if err != nil {
		return nil, fmt.Errorf("read column %s of %s: %w", field.Name, g.file.Location, err)
	}
	return vector, ctx.Err()
}

func (l *Lake) stream(ctx context.Context, v *version, shape *layout, emit func(catalog.Row) error) error {
	for _, file := range v.data {
		dead, err := l.deadIn(ctx, file, v.deletes)
		if err != nil {
			return err
		}
		err = l.eachRow(ctx, file, union(dead), shape.fields, func(vectors []*cell.Vector, row int) error {
			return emit(shape.row(vectors, row))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// union leaves the sets as they are, which matters as they are shared.
func union(sets []*roaring.Bitmap) *roaring.Bitmap {
	all := roaring.New()
	for _, set := range sets {
		all.Or(set)
	}
	return all
}
