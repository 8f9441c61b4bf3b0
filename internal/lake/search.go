package lake

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
)

// A search finds the live rows of a version whose values at some columns equal one of a set of keys.
type search struct {
	lake    *Lake
	layout  *layout
	columns []int
	// filters has one element for each column, each followed by one for its sidecar if it has any.
	filters []*filter
	// keys maps each key, as a tuple of cells, to the number of copies that are asked for.
	keys  map[string]int64
	bytes int
	// opened counts the files whose rows have been read.
	opened int64
}

// A filter holds the values that the keys have in one field.
type filter struct {
	field datafile.Field
	cells []string
	null  bool
}

// A match is a row of a row group, and the key that it equals.
type match struct {
	row int
	key string
}

func (l *Lake) newSearch(shape *layout, columns []int) *search {
	s := &search{lake: l, layout: shape, columns: columns, keys: map[string]int64{}}
	for _, field := range shape.fieldsOf(columns) {
		s.filters = append(s.filters, &filter{field: field})
	}
	return s
}

// add asks for rows with these values at the search's columns. It returns false if the version can hold no such row.
func (s *search) add(values catalog.Row, copies int64) bool {
	const cellOverheadBytes = 32
	cells := make([]catalog.Value, 0, len(s.filters))
	var scratch [16]byte
	for i, column := range s.columns {
		main, sidecar := values[i], catalog.Value{Null: true}
		if !main.Null {
			encoded, regular := s.layout.fields[column].Type.AppendText(scratch[:0], main.Text)
			if main.Text = string(encoded); !regular {
				main, sidecar = sidecar, values[i]
			}
		}
		if cells = append(cells, main); s.layout.sidecars[column] != 0 {
			cells = append(cells, sidecar)
		} else if !sidecar.Null {
			return false
		}
	}
	var key []byte
	for i, f := range s.filters {
		if len(cells) == 0 || cells[i].Null { // A table with no columns has its placeholder, which is always NULL.
			key, f.null = append(key, 0), true
		} else {
			key, f.cells = appendToTuple(key, cells[i].Text), append(f.cells, cells[i].Text)
		}
	}
	s.keys[string(key)] += copies
	s.bytes += 2*len(key) + (len(cells)+1)*cellOverheadBytes
	return true
}

// appendToTuple leaves the length 0 to stand for NULL.
func appendToTuple(tuple []byte, value string) []byte {
	return append(binary.AppendUvarint(tuple, uint64(len(value))+1), value...)
}

// run visits the matches of each row group that has any. It skips what statistics and Bloom filters rule out.
func (s *search) run(ctx context.Context, v *version, visit func(group, []match) error) error {
	for _, f := range s.filters {
		slices.Sort(f.cells)
		f.cells = slices.Compact(f.cells)
	}
	for _, file := range v.data {
		if !s.admits(file.statistics) {
			continue
		}
		opened := s.opened + 1
		err := s.lake.eachGroup(ctx, file, func(g group) error {
			if !s.admits(g.Statistics) {
				return nil
			}
			if admitted, err := s.passesBlooms(ctx, g); err != nil || !admitted {
				return err
			}
			s.opened = opened
			matches, err := s.matches(ctx, g)
			if err != nil || len(matches) == 0 {
				return err
			}
			dead, err := s.lake.deadIn(ctx, file, v.deletes)
			if err != nil {
				return err
			}
			matches = slices.DeleteFunc(matches, func(m match) bool {
				return slices.ContainsFunc(dead, func(set *roaring.Bitmap) bool { return set.ContainsInt(g.First + m.row) })
			})
			if len(matches) == 0 {
				return nil
			}
			return visit(g, matches)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *search) admits(statistics datafile.Statistics) bool {
	for _, f := range s.filters {
		span := statistics.Span(f.field)
		first, _ := slices.BinarySearch(f.cells, span.Lower)
		if (!f.null || span.NoNulls) && (first == len(f.cells) || !span.Holds(f.cells[first])) {
			return false
		}
	}
	return len(s.keys) > 0
}

func (s *search) passesBlooms(ctx context.Context, g group) (bool, error) {
	for _, f := range s.filters {
		if f.null && !g.Statistics.Span(f.field).NoNulls {
			continue
		}
		bloom, err := s.lake.blooms.Get(ctx, keyOf(g, f.field), func() (datafile.Bloom, int, error) {
			source, err := s.lake.source(ctx, g.file)
			if err != nil {
				return datafile.Bloom{}, 0, err
			}
			bloom, err := g.footer.ReadBloom(source, g.index, f.field)
			return bloom, bloom.Bytes(), err
		})
		if err != nil {
			return false, fmt.Errorf("read a Bloom filter of %s: %w", g.file.Location, err)
		}
		if !bloom.Admits(f.cells) {
			return false, nil
		}
	}
	return true, nil
}

func (s *search) matches(ctx context.Context, g group) (matches []match, err error) {
	rows, err := s.candidates(ctx, g)
	if err != nil {
		return nil, err
	}
	chunks := make([]*chunk, len(s.filters))
	for i, f := range s.filters {
		if len(rows) == 0 {
			return nil, nil
		}
		if chunks[i], err = s.lake.chunk(ctx, g, f.field); err != nil {
			return nil, err
		}
		rows = slices.DeleteFunc(rows, func(row int32) bool { return !f.passes(chunks[i], int(row)) })
	}
	var key []byte
	for _, row := range rows {
		key = key[:0]
		for _, c := range chunks {
			if c.Null(int(row)) {
				key = append(key, 0)
			} else {
				key = appendToTuple(key, c.At(int(row)))
			}
		}
		if _, asked := s.keys[string(key)]; asked {
			matches = append(matches, match{int(row), string(key)})
		}
	}
	return matches, nil
}

// candidates returns the rows that pass the most telling filter. It tries no more once one leaves few enough.
func (s *search) candidates(ctx context.Context, g group) ([]int32, error) {
	const fewRowsPerKey = 16
	var best [][]int32
	fewest := g.Rows + 1
	for _, f := range s.filters {
		c, err := s.lake.chunk(ctx, g, f.field)
		if err != nil {
			return nil, err
		}
		if runs, rows := c.runs(f); rows < fewest {
			best, fewest = runs, rows
		}
		if fewest <= fewRowsPerKey*len(s.keys) {
			break
		}
	}
	return slices.Concat(best...), nil
}

func (f *filter) passes(c *chunk, row int) bool {
	if c.Null(row) {
		return f.null
	}
	_, found := slices.BinarySearch(f.cells, c.At(row))
	return found
}
