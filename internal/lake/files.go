package lake

import (
	"context"
	"fmt"
	"strings"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
)

// positions holds positions of rows, by the location of their data file.
type positions map[string]*roaring.Bitmap

// of returns the positions in a file, to add to.
func (p positions) of(location string) *roaring.Bitmap {
	if p[location] == nil {
		p[strings.Clone(location)] = roaring.New()
	}
	return p[location]
}

// A group is a row group of a file.
type group struct {
	datafile.Group
	file   *File
	footer *datafile.Footer
	index  int
}

// eachGroup visits a file's row groups in order.
func (l *Lake) eachGroup(ctx context.Context, file *File, visit func(group) error) error {
	footer, err := l.footers.Get(ctx, file.Location, func() (*datafile.Footer, int, error) {
		source, err := l.source(ctx, file)
		if err != nil {
			return nil, 0, err
		}
		footer, err := datafile.ReadFooter(source)
		if err != nil {
			return nil, 0, err
		}
		return footer, footer.Bytes(), nil
	})
	if err != nil {
		return fmt.Errorf("read %s: %w", file.Location, err)
	}
	for i, about := range footer.Groups {
		if err := visit(group{Group: about, file: file, footer: footer, index: i}); err != nil {
			return err
		}
	}
	return nil
}

// decode reads fields of a row group, past the cache.
func (l *Lake) decode(ctx context.Context, g group, fields ...datafile.Field) ([]*cell.Vector, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	source, err := l.source(ctx, g.file)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", g.file.Location, err)
	}
	vectors := make([]*cell.Vector, len(fields))
	for i, field := range fields {
		if vectors[i], err = g.footer.Read(source, g.index, field); err != nil {
			return nil, fmt.Errorf("read column %s of %s: %w", field.Name, g.file.Location, err)
		}
	}
	return vectors, nil
}

// eachRow visits the rows of a data file that are not dead.
func (l *Lake) eachRow(ctx context.Context, file *File, dead *roaring.Bitmap, fields []datafile.Field, visit func([]*cell.Vector, int) error) error {
	return l.eachGroup(ctx, file, func(g group) error {
		vectors, err := l.decode(ctx, g, fields...)
		for row := 0; err == nil && row < g.Rows; row++ {
			if !dead.ContainsInt(g.First + row) {
				err = visit(vectors, row)
			}
		}
		return err
	})
}

// positionsIn returns what a file of deletes holds. The result is shared.
func (l *Lake) positionsIn(ctx context.Context, deletes *File) (positions, error) {
	return l.deletes.Get(ctx, deletes.Location, func() (positions, int, error) {
		found, size := positions{}, 0
		fields := []datafile.Field{datafile.DeletedPath, datafile.DeletedPosition}
		err := l.eachRow(ctx, deletes, roaring.New(), fields, func(vectors []*cell.Vector, row int) error {
			found.of(vectors[0].At(row)).AddInt(int(cell.Int(vectors[1].At(row))))
			return nil
		})
		for location, bitmap := range found {
			size += len(location) + int(bitmap.GetSizeInBytes())
		}
		return found, size, err
	})
}

// deadIn returns the sets of a data file's positions that some files of deletes hold. They are shared.
// Sequence numbers need no check: a location is used once, so a delete that names a file is younger than the file.
func (l *Lake) deadIn(ctx context.Context, data *File, deletes []*File) (sets []*roaring.Bitmap, err error) {
	for _, file := range deletes {
		if !file.statistics.Span(datafile.DeletedPath).Holds(data.Location) {
			continue
		}
		found, err := l.positionsIn(ctx, file)
		if err != nil {
			return nil, err
		}
		if set := found[data.Location]; set != nil {
			sets = append(sets, set)
		}
	}
	return sets, nil
}
