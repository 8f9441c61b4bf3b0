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

func summarize(field Field, vector *cell.Vector) summary {
	s, first := summary{field: field, rows: int64(vector.Len())}, true
	for row := range vector.Len() {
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

func describe(location string, size int64, summaries []summary) (iceberg.DataFile, error) {
	content := iceberg.EntryContentData
	if summaries[0].field == DeletedPath {
		content = iceberg.EntryContentPosDeletes
	}
	builder, err := iceberg.NewDataFileBuilder(
		*iceberg.UnpartitionedSpec, content, location, iceberg.ParquetFile, nil, nil, nil, summaries[0].rows, size)
	if err != nil {
		return nil, err
	}
	values, nulls, nans := map[int]int64{}, map[int]int64{}, map[int]int64{}
	lowers, uppers := map[int][]byte{}, map[int][]byte{}
	for _, s := range summaries {
		id := s.field.ID
		values[id], nulls[id] = s.rows, s.nulls
		if s.field.Type.IsFloat() {
			nans[id] = s.nans
		}
		if lower, upper, ok := s.bounds(); ok {
			lowers[id], uppers[id] = lower, upper
		}
	}
	builder.ValueCounts(values).NullValueCounts(nulls).NaNValueCounts(nans)
	return builder.LowerBoundValues(lowers).UpperBoundValues(uppers).Build(), nil
}

// bounds returns the field's bounds in Iceberg's form, if it has any that no reader can take amiss.
func (s summary) bounds() (lower, upper []byte, ok bool) {
	t := s.field.Type
	switch {
	case s.nulls == s.rows || s.nans > 0 || t.Kind == catalog.UUID: // Iceberg's Java library orders UUIDs as signed.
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
	case s.field == DeletedPath:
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
