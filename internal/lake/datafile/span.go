package datafile

import (
	"encoding/binary"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/iceberg-go"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
)

// A Span is what statistics rule out for one field, in a file or a row group. The zero Span rules out nothing.
type Span struct {
	NoNulls, OnlyNulls bool
	// Lower and Upper are cells. Upper is empty if it is unknown.
	Lower, Upper string
}

// Holds says whether the bounds admit a cell.
func (s Span) Holds(value string) bool {
	return !s.OnlyNulls && s.Lower <= value && (s.Upper == "" || value <= s.Upper)
}

// Statistics are what a manifest or a footer says of each field, by ID.
type Statistics map[int]statistic

type statistic struct {
	noNulls, onlyNulls bool
	lower, upper       []byte
	// littleEndian says that the bounds of a decimal are Parquet's integers, and not Iceberg's bytes.
	littleEndian bool
	// signedUUID says that bounds may come from Iceberg's Java library, which orders UUIDs as signed numbers.
	signedUUID bool
}

// FileStatistics returns the statistics in a manifest's entry.
func FileStatistics(file iceberg.DataFile) Statistics {
	statistics := Statistics{}
	for id, nulls := range file.NullValueCounts() {
		statistics[id] = statistic{noNulls: nulls == 0, onlyNulls: nulls == file.Count()}
	}
	uppers := file.UpperBoundValues()
	for id, lower := range file.LowerBoundValues() {
		s := statistics[id]
		s.lower, s.upper, s.signedUUID = lower, uppers[id], true
		statistics[id] = s
	}
	return statistics
}

// Span returns what is known of a field. The bounds of floats are not used: writers differ over NaN and the zeros.
func (s Statistics) Span(field Field) Span {
	known, t := s[field.ID], field.Type
	span := Span{NoNulls: known.noNulls, OnlyNulls: known.onlyNulls}
	if t.Kind == catalog.UUID && (known.signedUUID || known.lower == nil) {
		known = s[uuidBoundsID+field.ID]
	}
	if !t.IsFloat() {
		span.Lower, span.Upper = known.cell(t, known.lower), known.cell(t, known.upper)
	}
	return span
}

func (s statistic) cell(t cell.Type, bound []byte) string {
	physical := storageOf(t).physical
	var buffer [16]byte
	switch {
	case len(bound) == 0:
		return ""
	case physical == parquet.Types.ByteArray || t.Kind == catalog.UUID || t.Kind == catalog.Decimal && !s.littleEndian:
		return string(t.AppendBytes(buffer[:0], bound))
	case len(bound) == 1:
		return string(t.AppendInt(buffer[:0], int64(bound[0])))
	case len(bound) == 4:
		return string(t.AppendInt(buffer[:0], int64(int32(binary.LittleEndian.Uint32(bound)))))
	case len(bound) == 8:
		return string(t.AppendInt(buffer[:0], int64(binary.LittleEndian.Uint64(bound))))
	default:
		return ""
	}
}
