package datafile

import (
	"encoding/binary"
	"io"
	"slices"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/arrow-go/v18/parquet/metadata"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
)

const bloomFalsePositives = 0.01

// TakesBloom says whether a field's values each have one form in Parquet, and are varied enough for a Bloom filter.
func (f Field) TakesBloom() bool {
	return !f.Type.IsFloat() && f.Type.Kind != catalog.Boolean && f.Type.Kind != catalog.Decimal
}

// A Bloom is the Bloom filter of one field in one row group. The zero Bloom rules out nothing.
type Bloom struct {
	filter   metadata.BloomFilter
	physical parquet.Type
}

// ReadBloom reads the filter of a field in a row group, if it has one.
func (f *Footer) ReadBloom(source *io.SectionReader, group int, field Field) (_ Bloom, err error) {
	defer damaged(&err)
	position, present := f.columns[field.ID]
	if !present || !field.TakesBloom() {
		return Bloom{}, nil
	}
	reader, err := file.NewParquetReader(source, file.WithMetadata(f.metadata))
	if err != nil {
		return Bloom{}, err
	}
	filters, err := reader.GetBloomFilterReader().RowGroup(group)
	if err != nil {
		return Bloom{}, err
	}
	filter, err := filters.GetColumnBloomFilter(position)
	return Bloom{filter, f.metadata.Schema.Column(position).PhysicalType()}, err
}

// Bytes returns the memory that the filter takes.
func (b Bloom) Bytes() int {
	if b.filter == nil {
		return 0
	}
	return int(b.filter.Size())
}

// Admits says whether the row group may hold one of some cells.
func (b Bloom) Admits(cells []string) bool {
	var plain []byte
	return b.filter == nil || slices.ContainsFunc(cells, func(value string) bool {
		if b.physical == parquet.Types.Int32 || b.physical == parquet.Types.Int64 {
			plain = binary.LittleEndian.AppendUint64(plain[:0], uint64(cell.Int(value)))[:b.physical.ByteSize()]
		} else {
			plain = append(plain[:0], value...)
		}
		return b.filter.CheckHash(b.filter.Hasher().Sum64(plain))
	})
}
