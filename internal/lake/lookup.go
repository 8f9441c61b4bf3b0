package lake

import (
	"context"
	"fmt"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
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
	vectors := make([]*cell.Vector, len(shape.fields))
	return s.run(ctx, v, func(g group, matches []match) error {
		for i, field := range shape.fields {
			c, err := l.chunk(ctx, g, field)
			if err != nil {
				return err
			}
			vectors[i] = c.Vector
		}
		for _, m := range matches {
			if err := emit(shape.row(vectors, m.row)); err != nil {
				return err
			}
		}
		return nil
	})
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
