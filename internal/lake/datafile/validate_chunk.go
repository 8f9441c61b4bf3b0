package datafile

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"strings"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/file"

	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
)

// validateChunk compares one field of one row group with its Bloom filter and its statistics, and returns what it holds.
func (f *Footer) validateChunk(source *io.SectionReader, group int, field Field) (observed, error) {
	vector, err := f.Read(source, group, field)
	if err != nil {
		return observed{}, err
	}
	bloom, err := f.ReadBloom(source, group, field)
	if err != nil {
		return observed{}, err
	}
	for row := range vector.Len() {
		if !vector.Null(row) && !bloom.Admits([]string{vector.At(row)}) {
			return observed{}, damage("the Bloom filter of its column %s lacks a value", field.Name)
		}
	}
	found := observe(field.Type, vector, Run{Rows: vector.Len()})
	if stated := f.metadata.RowGroups[group].Columns[f.columns[field.ID]].MetaData.Statistics; stated != nil {
		nullsDiffer := stated.IsSetNullCount() && stated.GetNullCount() != found.nulls
		if nullsDiffer || !found.within(field.Type, stated.MinValue, stated.MaxValue) || !found.within(field.Type, stated.Min, stated.Max) {
			return observed{}, damage("the statistics of its column %s are not true", field.Name)
		}
	}
	return found, f.validatePages(source, group, field, vector)
}

// validatePages checks the statistics in a chunk's page headers, by which DuckDB skips pages.
func (f *Footer) validatePages(source *io.SectionReader, group int, field Field, vector *cell.Vector) error {
	reader, err := file.NewParquetReader(source, file.WithMetadata(f.metadata))
	if err != nil {
		return err
	}
	pages, err := reader.RowGroup(group).GetColumnPageReader(f.columns[field.ID])
	if err != nil {
		return err
	}
	var run Run
	for err == nil && pages.Next() {
		page, holdsRows := pages.Page().(file.DataPage)
		if !holdsRows {
			continue
		}
		run = Run{First: run.First + run.Rows, Rows: int(page.NumValues())}
		if run.Rows < 0 || run.First+run.Rows > vector.Len() {
			err = damage("the pages of its column %s do not fit their row group", field.Name)
			continue
		}
		found, stated := observe(field.Type, vector, run), page.Statistics()
		if stated.HasNullCount && stated.NullCount != found.nulls || !found.within(field.Type, stated.Min, stated.Max) {
			err = damage("the statistics of a page of its column %s are not true", field.Name)
		}
	}
	return errors.Join(err, pages.Err(), pages.Close())
}

// observed is what some rows hold. The least and greatest cells leave out NaN, as Parquet's bounds do.
type observed struct {
	values, nulls   int64
	least, greatest string
}

func observe(t cell.Type, vector *cell.Vector, run Run) (found observed) {
	for row := run.First; row < run.First+run.Rows; row++ {
		if vector.Null(row) {
			found.nulls++
			continue
		}
		value := vector.At(row)
		if t.IsFloat() && math.IsNaN(cell.Float(value)) {
			continue
		}
		if !found.any() {
			found.least, found.greatest = value, value
		}
		found.least, found.greatest = min(found.least, value), max(found.greatest, value)
		found.values++
	}
	return found
}

func (o observed) any() bool { return o.values > 0 }

// within says whether the values lie between bounds in Parquet's plain encoding. Either may be nil.
func (o observed) within(t cell.Type, lower, upper []byte) bool {
	holds := func(bound []byte, value string, sign int) bool {
		limit, fits := plainCell(t, bound)
		switch {
		case bound == nil || !o.any():
			return true
		case fits && t.IsFloat() && (cell.Float(limit) == cell.Float(value) || math.IsNaN(cell.Float(limit))):
			return true // The two zeros are equal, and readers ignore a bound that is NaN.
		default:
			return fits && strings.Compare(limit, value) != sign
		}
	}
	return holds(lower, o.least, 1) && holds(upper, o.greatest, -1)
}

func plainCell(t cell.Type, plain []byte) (_ string, fits bool) {
	var made []byte
	switch stored := storageOf(t); {
	case stored.physical == parquet.Types.ByteArray || len(plain) == stored.length:
		made = t.AppendBytes(nil, plain)
	case stored.length > 0 || len(plain) != stored.physical.ByteSize():
		return "", false
	case stored.physical == parquet.Types.Boolean:
		made = t.AppendInt(nil, int64(plain[0]))
	case stored.physical == parquet.Types.Int32:
		made = t.AppendInt(nil, int64(int32(binary.LittleEndian.Uint32(plain))))
	case stored.physical == parquet.Types.Int64:
		made = t.AppendInt(nil, int64(binary.LittleEndian.Uint64(plain)))
	case stored.physical == parquet.Types.Float:
		made = cell.AppendFloat(nil, float64(math.Float32frombits(binary.LittleEndian.Uint32(plain))))
	default:
		made = cell.AppendFloat(nil, math.Float64frombits(binary.LittleEndian.Uint64(plain)))
	}
	return string(made), true
}
