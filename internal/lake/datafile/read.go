package datafile

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/arrow-go/v18/parquet/metadata"

	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
)

// A Footer says where the rows of a Parquet file are. It is safe for concurrent use.
type Footer struct {
	Groups   []Group
	metadata *metadata.FileMetaData
	columns  map[int]int // From a field's ID to its position in the file.
}

// A Group is a row group.
type Group struct {
	// First is the position in the file of the group's first row.
	First, Rows int
	Statistics  Statistics
}

// damaged turns a panic of the Parquet library, which is how it meets some broken files, into an error.
func damaged(err *error) {
	if cause := recover(); cause != nil {
		*err = damage("%v", cause)
	}
}

// ReadFooter reads the footer of a file.
func ReadFooter(source *io.SectionReader) (_ *Footer, err error) {
	defer damaged(&err)
	reader, err := file.NewParquetReader(source)
	if err != nil {
		return nil, err
	}
	footer := &Footer{metadata: reader.MetaData(), columns: map[int]int{}}
	footer.metadata.WriterVersion() // Its first call writes, so make that before others share the footer.
	for column := range footer.metadata.NumColumns() {
		footer.columns[int(footer.metadata.Schema.Column(column).SchemaNode().FieldID())] = column
	}
	for i, first := 0, 0; i < reader.NumRowGroups(); i++ {
		about := footer.metadata.RowGroup(i)
		group := Group{First: first, Rows: int(about.NumRows()), Statistics: Statistics{}}
		for id, column := range footer.columns {
			if group.Statistics[id], err = chunkStatistic(about, column); err != nil {
				return nil, err
			}
		}
		footer.Groups, first = append(footer.Groups, group), first+group.Rows
	}
	return footer, nil
}

func chunkStatistic(group *metadata.RowGroupMetaData, column int) (statistic, error) {
	chunk, err := group.ColumnChunk(column)
	if err != nil {
		return statistic{}, err
	}
	known, err := chunk.Statistics()
	if err != nil || known == nil {
		return statistic{}, err
	}
	s := statistic{littleEndian: chunk.Type() == parquet.Types.Int32 || chunk.Type() == parquet.Types.Int64}
	if known.HasNullCount() {
		s.noNulls, s.onlyNulls = known.NullCount() == 0, known.NullCount() == group.NumRows()
	}
	if known.HasMinMax() {
		s.lower, s.upper = known.EncodeMin(), known.EncodeMax()
	}
	return s, nil
}

// HasFieldIDs reports whether the file says which field each column is, as Iceberg's writers do.
func (f *Footer) HasFieldIDs() bool {
	_, missing := f.columns[-1]
	return !missing
}

func (f *Footer) names() map[int]string {
	names := make(map[int]string, len(f.columns))
	for id, column := range f.columns {
		names[id] = f.metadata.Schema.Column(column).Name()
	}
	return names
}

// Bytes estimates the memory that the footer takes.
func (f *Footer) Bytes() int {
	const chunkBytes = 800
	return (len(f.Groups) + 1) * len(f.columns) * chunkBytes
}

// A Run is some neighbouring rows of a row group.
type Run struct{ First, Rows int }

// Read decodes one field of one row group. A field that is younger than the file is NULL throughout.
func (f *Footer) Read(source *io.SectionReader, group int, field Field) (*cell.Vector, error) {
	return f.ReadRuns(source, group, field, Run{Rows: f.Groups[group].Rows})
}

// ReadRuns is Read for some runs, which are in order. It stops at the last, and decodes nothing between them.
func (f *Footer) ReadRuns(source *io.SectionReader, group int, field Field, runs ...Run) (_ *cell.Vector, err error) {
	defer damaged(&err)
	rows := 0
	for _, run := range runs {
		rows += run.Rows
	}
	position, present := f.columns[field.ID]
	if !present {
		return cell.NewVector(field.Type, rows), nil
	}
	reader, err := file.NewParquetReader(source, file.WithMetadata(f.metadata))
	if err != nil {
		return nil, err
	}
	column, err := reader.RowGroup(group).Column(position)
	if err != nil {
		return nil, err
	}
	vector, passed := cell.NewVector(field.Type, 0), 0
	vector.Grow(min(rows, MaxGroupRows))
	for i := 0; i < len(runs) && err == nil; i++ {
		if gap := runs[i].First - passed; gap > 0 {
			_, err = column.(interface{ Skip(int64) (int64, error) }).Skip(int64(gap))
		}
		if passed = runs[i].First + runs[i].Rows; err == nil {
			err = readChunk(chunk{column, vector, vector.Len() + runs[i].Rows}, field.Type)
		}
	}
	if err := errors.Join(err, column.Close()); err != nil {
		return nil, err
	}
	return vector, nil
}

// A chunk is a column of a row group on its way into a vector, until that has so many rows.
type chunk struct {
	from file.ColumnChunkReader
	into *cell.Vector
	rows int
}

func readChunk(c chunk, t cell.Type) error {
	switch reader := c.from.(type) {
	case *file.BooleanColumnChunkReader:
		return readValues(c, reader.ReadBatch, cell.AppendBool)
	case *file.Int32ColumnChunkReader:
		return readValues(c, reader.ReadBatch, func(dst []byte, n int32) []byte { return t.AppendInt(dst, int64(n)) })
	case *file.Int64ColumnChunkReader:
		return readValues(c, reader.ReadBatch, t.AppendInt)
	case *file.Float32ColumnChunkReader:
		return readValues(c, reader.ReadBatch, func(dst []byte, f float32) []byte { return cell.AppendFloat(dst, float64(f)) })
	case *file.Float64ColumnChunkReader:
		return readValues(c, reader.ReadBatch, cell.AppendFloat)
	case *file.ByteArrayColumnChunkReader:
		return readValues(c, reader.ReadBatch, func(dst []byte, b parquet.ByteArray) []byte { return t.AppendBytes(dst, b) })
	case *file.FixedLenByteArrayColumnChunkReader:
		return readValues(c, reader.ReadBatch, func(dst []byte, b parquet.FixedLenByteArray) []byte { return t.AppendBytes(dst, b) })
	default:
		return fmt.Errorf("cannot read Parquet type %s", c.from.Type())
	}
}

func readValues[T any](c chunk, read func(int64, []T, []int16, []int16) (int64, int, error), convert func([]byte, T) []byte) error {
	const maxStepRows = 4096
	step, present := min(c.rows, maxStepRows), c.from.Descriptor().MaxDefinitionLevel()
	values, levels := make([]T, step), make([]int16, step)
	var scratch []byte
	for c.into.Len() < c.rows {
		rows, _, err := read(int64(min(step, c.rows-c.into.Len())), values, levels, nil)
		if err != nil || rows == 0 {
			return cmp.Or(err, c.from.Err(), io.ErrUnexpectedEOF)
		}
		unread := values
		for _, level := range levels[:rows] {
			if level != present {
				c.into.AppendNull()
				continue
			}
			scratch, unread = convert(scratch[:0], unread[0]), unread[1:]
			c.into.Append(scratch)
		}
	}
	return nil
}
