package cell

import (
	"encoding/binary"
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// A Type is an Iceberg type. Its Kind is never catalog.Opaque, which Iceberg knows as a string.
type Type struct {
	Kind             catalog.Kind
	Precision, Scale int
}

// Types that the lake uses for columns of its own.
var (
	String = Type{Kind: catalog.String}
	Long   = Type{Kind: catalog.Long}
)

const (
	narrowBytes = 8
	wideBytes   = 16
	signBit     = 1 << 63
)

// TypeOf returns the Iceberg type that stores a Postgres type.
func TypeOf(t catalog.Type) Type {
	switch kind := t.Kind(); kind {
	case catalog.Opaque:
		return String
	case catalog.Decimal:
		precision, scale := t.Digits()
		return Type{Kind: kind, Precision: precision, Scale: scale}
	default:
		return Type{Kind: kind}
	}
}

// MayBeIrregular says whether Postgres has values that t cannot hold.
func (t Type) MayBeIrregular() bool { return IsTemporal(t.Kind) || t.Kind == catalog.Decimal }

// IsFloat says whether t is a float of either size.
func (t Type) IsFloat() bool { return t.Kind == catalog.Float || t.Kind == catalog.Double }

// width returns the size of every cell of t, or 0 if sizes vary.
func (t Type) width() int {
	switch {
	case t.Kind == catalog.String || t.Kind == catalog.Binary:
		return 0
	case t.Kind == catalog.UUID || t.Precision > MaxNarrowDigits:
		return wideBytes
	default:
		return narrowBytes
	}
}

// AppendText appends the cell for canonical text. If t cannot hold the value, it returns dst and false.
func (t Type) AppendText(dst []byte, text string) ([]byte, bool) {
	switch t.Kind {
	case catalog.String:
		return append(dst, text...), true
	case catalog.Binary:
		digits, isHex := strings.CutPrefix(text, `\x`)
		if decoded, err := hex.AppendDecode(dst, []byte(digits)); isHex && err == nil {
			return decoded, true
		}
	case catalog.UUID:
		if id, err := uuid.Parse(text); err == nil {
			return append(dst, id[:]...), true
		}
	case catalog.Boolean:
		if text == "t" || text == "f" {
			return AppendBool(dst, text == "t"), true
		}
	case catalog.Int, catalog.Long:
		if n, err := strconv.ParseInt(text, 10, t.bits()); err == nil {
			return t.AppendInt(dst, n), true
		}
	case catalog.Float, catalog.Double:
		if f, err := strconv.ParseFloat(text, t.bits()); err == nil {
			return AppendFloat(dst, f), true
		}
	case catalog.Decimal:
		return t.appendDecimal(dst, text)
	default:
		if n, ok := parseTemporal(t.Kind, text); ok {
			return t.AppendInt(dst, n), true
		}
	}
	return dst, false
}

// Text returns the canonical text of a cell. It shares no memory with the cell.
func (t Type) Text(cell string) string {
	switch t.Kind {
	case catalog.String:
		return strings.Clone(cell)
	case catalog.Binary:
		return BinaryText([]byte(cell))
	case catalog.UUID:
		return uuid.UUID([]byte(cell)).String()
	case catalog.Boolean:
		return BooleanText(Int(cell) != 0)
	case catalog.Int, catalog.Long:
		return strconv.FormatInt(Int(cell), 10)
	case catalog.Float, catalog.Double:
		return FloatText(Float(cell), t.bits())
	case catalog.Decimal:
		high, low := wide(cell)
		return DecimalText(high, low, t.Scale)
	default:
		return TemporalText(t.Kind, Int(cell))
	}
}

func (t Type) bits() int {
	if t.Kind == catalog.Int || t.Kind == catalog.Float {
		return 32
	}
	return 64
}

// AppendInt appends the cell for a value that Iceberg counts with an integer, such as a date or a small decimal.
func (t Type) AppendInt(dst []byte, n int64) []byte {
	if t.width() == wideBytes {
		return t.appendWide(dst, n>>63, uint64(n))
	}
	return binary.BigEndian.AppendUint64(dst, uint64(n)^signBit)
}

// AppendBool appends the cell for a boolean, which is that of 0 or 1.
func AppendBool(dst []byte, truth bool) []byte {
	if truth {
		return Long.AppendInt(dst, 1)
	}
	return Long.AppendInt(dst, 0)
}

// AppendBytes appends the cell for a value that Iceberg stores as bytes. A decimal's are in two's complement.
func (t Type) AppendBytes(dst, value []byte) []byte {
	if t.Kind != catalog.Decimal {
		return append(dst, value...)
	}
	var high int64
	if len(value) > 0 {
		high = int64(int8(value[0])) >> 7
	}
	low := uint64(high)
	for _, b := range value {
		high, low = high<<8|int64(low>>56), low<<8|uint64(b)
	}
	return t.appendWide(dst, high, low)
}

// Int undoes AppendInt, for a type whose values fit 64 bits.
func Int(cell string) int64 {
	return int64(binary.BigEndian.Uint64([]byte(cell[:narrowBytes])) ^ signBit)
}

// Bytes undoes AppendBytes. A decimal gets 16 bytes.
func (t Type) Bytes(cell string) []byte {
	if t.Kind != catalog.Decimal {
		return []byte(cell)
	}
	high, low := wide(cell)
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, wideBytes), uint64(high)), low)
}

// BooleanText returns the canonical text of a boolean.
func BooleanText(truth bool) string {
	if truth {
		return "t"
	}
	return "f"
}

// BinaryText returns the canonical text of a bytea.
func BinaryText(value []byte) string { return `\x` + hex.EncodeToString(value) }
