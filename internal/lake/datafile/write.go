package datafile

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/compress"
	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/iceberg-go"

	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
)

const (
	// MaxGroupRows keeps row groups modest, as a lookup decodes them whole.
	MaxGroupRows  = 32 << 10
	maxGroupBytes = 8 << 20
	// Below this many rows a dictionary costs more to set up than it saves.
	minDictionaryRows = 1 << 10
	// A lookup stops at the page that holds its row.
	pageBytes = 64 << 10
)

// Contents are rows on their way to files.
type Contents struct {
	Fields []Field
	// Vectors has one element for each field. They have one length, which is not zero.
	Vectors []*cell.Vector
	// SortBy and Key hold positions in Fields. The fields of Key get Bloom filters.
	SortBy, Key []int
}

// A Partition is the one that a file is in. Only Spec is set if the table has none.
type Partition struct {
	Spec iceberg.PartitionSpec
	// Values are by partition field ID. Name is the same exactly when they are.
	Values map[int]any
	Name   string
}

// Weight returns the memory that some rows take.
func (c Contents) Weight(rows ...int) (weight int64) {
	for _, vector := range c.Vectors {
		for _, row := range rows {
			weight += int64(vector.RowBytes(row))
		}
	}
	return weight
}

// Encode returns a Parquet file of some rows, which are in order, and its description for a manifest.
func (c Contents) Encode(location string, in Partition, rows []int) ([]byte, iceberg.DataFile, error) {
	summaries, m := make([]summary, len(c.Fields)), newMetrics()
	for i, vector := range c.Vectors {
		summaries[i] = summarize(c.Fields[i], vector, rows)
		m.add(summaries[i])
	}
	outline := c.outline(rows, c.Weight(rows...))
	outline.Partition = in.Name
	outline.record(m)
	data, err := c.encode(summaries, rows, max(1, min(MaxGroupRows, int(int64(len(rows))*maxGroupBytes/outline.Weight))))
	if err != nil {
		return nil, nil, fmt.Errorf("encode %s: %w", location, err)
	}
	checksums, err := ComputeChecksums(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, nil, err
	}
	checksums.record(m)
	content := iceberg.EntryContentData
	if c.Fields[0] == DeletedPath {
		content = iceberg.EntryContentPosDeletes
	}
	description, err := m.describe(location, content, in, int64(len(rows)), int64(len(data)))
	return data, description, err
}

func (c Contents) outline(rows []int, weight int64) Outline {
	return Outline{
		Order: OrderName(c.Fields, c.SortBy), Weight: weight,
		First: string(appendKey(nil, c.Vectors, c.SortBy, rows[0])), Last: string(appendKey(nil, c.Vectors, c.SortBy, rows[len(rows)-1])),
	}
}

func (c Contents) encode(summaries []summary, order []int, groupRows int) ([]byte, error) {
	root, err := parquetSchema(c.Fields)
	if err != nil {
		return nil, err
	}
	var buffer bytes.Buffer
	writer, err := file.NewParquetWriterWithError(&buffer, root, file.WithWriterProps(c.writerProperties(summaries, order[:min(groupRows, len(order))])))
	if err != nil {
		return nil, err
	}
	for rows := range slices.Chunk(order, groupRows) {
		if err := c.writeGroup(writer, rows); err != nil {
			return nil, err
		}
	}
	err = writer.Close()
	return buffer.Bytes(), err
}

func (c Contents) writerProperties(summaries []summary, firstGroup []int) *parquet.WriterProperties {
	options := []parquet.WriterProperty{
		parquet.WithCompression(compress.Codecs.Zstd),
		parquet.WithCompressionLevel(1),
		parquet.WithDataPageSize(pageBytes),
		parquet.WithDictionaryDefault(summaries[0].rows >= minDictionaryRows),
	}
	for _, position := range c.Key {
		if field := c.Fields[position]; field.TakesBloom() {
			options = append(options, parquet.WithBloomFilterEnabledFor(field.Name, true),
				parquet.WithBloomFilterNDVFor(field.Name, int64(len(firstGroup))), parquet.WithBloomFilterFPPFor(field.Name, bloomFalsePositives))
		}
	}
	for i, s := range summaries {
		// A dictionary may take the two zeros for one value.
		if s.field.Type.IsFloat() || seldomRepeats(c.Vectors[i], firstGroup) {
			options = append(options, parquet.WithDictionaryFor(s.field.Name, false))
		}
		// Parquet's bounds leave NaN out, and the writer drops a long bound but keeps its partner. Both mislead readers.
		if s.nans > 0 || int64(s.longest) >= parquet.DefaultMaxStatsSize {
			options = append(options, parquet.WithStatsFor(s.field.Name, false))
		}
	}
	return parquet.NewWriterProperties(options...)
}

// seldomRepeats reports whether a sample shows so many values that a dictionary would be as large as the rows.
func seldomRepeats(vector *cell.Vector, rows []int) bool {
	const sampleRows, fewRepeats = 512, 8
	if len(rows) < minDictionaryRows {
		return false
	}
	seen, sample := make(map[string]bool, sampleRows), rows[:sampleRows]
	for _, row := range sample {
		seen[vector.At(row)] = true
	}
	return len(sample)-len(seen) < fewRepeats
}

// Order returns all the rows, sorted.
func (c Contents) Order() []int {
	order := make([]int, c.Vectors[0].Len())
	for row := range order {
		order[row] = row
	}
	if len(c.SortBy) > 0 {
		slices.SortFunc(order, func(a, b int) int {
			for _, i := range c.SortBy {
				if sign := c.Vectors[i].Compare(a, b); sign != 0 {
					return sign
				}
			}
			return 0
		})
	}
	return order
}

func (c Contents) writeGroup(writer *file.Writer, rows []int) error {
	group, err := writer.AppendRowGroupChecked()
	if err != nil {
		return err
	}
	for i, vector := range c.Vectors {
		column, err := group.NextColumn()
		if err != nil {
			return err
		}
		if err := errors.Join(writeChunk(column, c.Fields[i].Type, vector, rows), column.Close()); err != nil {
			return err
		}
	}
	return group.Close()
}

func writeChunk(column file.ColumnChunkWriter, t cell.Type, vector *cell.Vector, rows []int) error {
	switch writer := column.(type) {
	case *file.BooleanColumnChunkWriter:
		return writeValues(writer.WriteBatch, vector, rows, func(c string) bool { return cell.Int(c) != 0 })
	case *file.Int32ColumnChunkWriter:
		return writeValues(writer.WriteBatch, vector, rows, func(c string) int32 { return int32(cell.Int(c)) })
	case *file.Int64ColumnChunkWriter:
		return writeValues(writer.WriteBatch, vector, rows, cell.Int)
	case *file.Float32ColumnChunkWriter:
		return writeValues(writer.WriteBatch, vector, rows, func(c string) float32 { return float32(cell.Float(c)) })
	case *file.Float64ColumnChunkWriter:
		return writeValues(writer.WriteBatch, vector, rows, cell.Float)
	case *file.ByteArrayColumnChunkWriter:
		return writeValues(writer.WriteBatch, vector, rows, func(c string) parquet.ByteArray { return t.Bytes(c) })
	case *file.FixedLenByteArrayColumnChunkWriter:
		return writeValues(writer.WriteBatch, vector, rows, func(c string) parquet.FixedLenByteArray {
			value := t.Bytes(c)
			return value[len(value)-writer.Descr().TypeLength():]
		})
	default:
		return fmt.Errorf("cannot write Parquet type %s", column.Type())
	}
}

func writeValues[T any](write func([]T, []int16, []int16) (int64, error), vector *cell.Vector, rows []int, convert func(string) T) error {
	values, levels := make([]T, 0, len(rows)), make([]int16, len(rows))
	for i, row := range rows {
		if !vector.Null(row) {
			values, levels[i] = append(values, convert(vector.At(row))), 1
		}
	}
	_, err := write(values, levels, nil)
	return err
}
