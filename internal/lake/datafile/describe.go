package datafile

import (
	"encoding/binary"
	"math"
	"unicode/utf8"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/iceberg-go"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
)

// maxBoundBytes keeps long values out of manifests.
const maxBoundBytes = 48

// A summary holds the statistics of one field in one file.
type summary struct {
	field             Field
	rows, nulls, nans int64
	least, greatest   string
	longest           int
}

func summarize(field Field, vector *cell.Vector, rows []int) summary {
	s, first := summary{field: field, rows: int64(len(rows))}, true
	for _, row := range rows {
		if vector.Null(row) {
			s.nulls++
			continue
		}
		value := vector.At(row)
		if first {
			s.least, s.greatest, first = value, value, false
		}
		s.least, s.greatest, s.longest = min(s.least, value), max(s.greatest, value), max(s.longest, len(value))
		if field.Type.IsFloat() && math.IsNaN(cell.Float(value)) {
			s.nans++
		}
	}
	return s
}

// metrics are a file's statistics in a manifest, by field ID.
type metrics struct {
	sizes, values, nulls, nans map[int]int64
	lowers, uppers             map[int][]byte
}

func newMetrics() metrics {
	return metrics{map[int]int64{}, map[int]int64{}, map[int]int64{}, map[int]int64{}, map[int][]byte{}, map[int][]byte{}}
}

func (m metrics) add(s summary) {
	id := s.field.ID
	m.values[id], m.nulls[id] = s.rows, s.nulls
	if s.field.Type.IsFloat() {
		m.nans[id] = s.nans
	}
	if s.field.Type.Kind == catalog.UUID {
		id += uuidBoundsID
	}
	if lower, upper, ok := s.bounds(); ok {
		m.lowers[id], m.uppers[id] = lower, upper
	}
}

func (m metrics) describe(location string, content iceberg.ManifestEntryContent, in Partition, rows, size int64) (iceberg.DataFile, error) {
	builder, err := iceberg.NewDataFileBuilder(in.Spec, content, location, iceberg.ParquetFile, in.Values, nil, nil, rows, size)
	if err != nil {
		return nil, err
	}
	builder.ColumnSizes(m.sizes).ValueCounts(m.values).NullValueCounts(m.nulls).NaNValueCounts(m.nans)
	return builder.LowerBoundValues(m.lowers).UpperBoundValues(m.uppers).Build(), nil
}

// bounds returns the field's bounds in Iceberg's form, if it has any that no reader can take amiss.
func (s summary) bounds() (lower, upper []byte, ok bool) {
	t := s.field.Type
	switch {
	case s.nulls == s.rows || s.nans > 0:
		return nil, nil, false
	case t.IsFloat():
		least, greatest := cell.Float(s.least), cell.Float(s.greatest)
		// Both zeros are equal in SQL and differ to Iceberg, so a bound takes in both.
		if least == 0 {
			least = math.Copysign(0, -1)
		}
		if greatest == 0 {
			greatest = 0
		}
		return floatBound(t, least), floatBound(t, greatest), true
	case t.Kind == catalog.Decimal:
		return shortestSigned(t.Bytes(s.least)), shortestSigned(t.Bytes(s.greatest)), true
	case s.field == DeletedPath || t.Kind == catalog.UUID:
		return []byte(s.least), []byte(s.greatest), true
	case t.Kind == catalog.String || t.Kind == catalog.Binary:
		upper, ok = textAbove(s.greatest)
		return []byte(prefix(s.least)), upper, ok
	default:
		return integerBound(t, s.least), integerBound(t, s.greatest), true
	}
}

func floatBound(t cell.Type, f float64) []byte {
	if t.Kind == catalog.Float {
		return binary.LittleEndian.AppendUint32(nil, math.Float32bits(float32(f)))
	}
	return binary.LittleEndian.AppendUint64(nil, math.Float64bits(f))
}

func integerBound(t cell.Type, value string) []byte {
	bound := binary.LittleEndian.AppendUint64(nil, uint64(cell.Int(value)))
	if physical := storageOf(t).physical; physical != parquet.Types.Int64 {
		return bound[:physical.ByteSize()]
	}
	return bound
}

// shortestSigned drops the leading bytes that only repeat the sign.
func shortestSigned(value []byte) []byte {
	for len(value) > 1 && int8(value[0]) == int8(value[1])>>7 {
		value = value[1:]
	}
	return value
}

// prefix cuts a long value short, between characters.
func prefix(value string) string {
	if len(value) <= maxBoundBytes {
		return value
	}
	end := maxBoundBytes
	for end > 0 && !utf8.RuneStart(value[end]) {
		end--
	}
	return value[:end]
}

// textAbove returns a short value that is not less than value, and is UTF-8 if value is.
func textAbove(value string) ([]byte, bool) {
	short := prefix(value)
	if short == value {
		return []byte(value), true
	}
	for short != "" {
		last, size := utf8.DecodeLastRuneInString(short)
		short = short[:len(short)-size]
		if last != utf8.RuneError && utf8.ValidRune(last+1) {
			return utf8.AppendRune([]byte(short), last+1), true
		}
	}
	return nil, false
}
