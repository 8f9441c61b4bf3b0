package cell

import (
	"encoding/binary"
	"math"
	"math/big"
	"strconv"
	"strings"
)

// quietNaN stands for every NaN, as Postgres prints them all alike.
const quietNaN = 0x7ff8 << 48

// AppendFloat appends the cell for a float of either size. Negative zero sorts before zero, and NaN last.
func AppendFloat(dst []byte, f float64) []byte {
	bits := math.Float64bits(f)
	switch {
	case math.IsNaN(f):
		bits = quietNaN | signBit
	case math.Signbit(f):
		bits = ^bits
	default:
		bits |= signBit
	}
	return binary.BigEndian.AppendUint64(dst, bits)
}

// Float undoes AppendFloat.
func Float(cell string) float64 {
	bits := binary.BigEndian.Uint64([]byte(cell))
	if bits&signBit == 0 {
		return math.Float64frombits(^bits)
	}
	return math.Float64frombits(bits &^ signBit)
}

// FloatText returns the canonical text of a float of 32 or 64 bits.
func FloatText(f float64, bits int) string {
	plainBelow, wholeFrom := 1e15, float64(1<<53)
	if bits == 32 {
		plainBelow, wholeFrom = 1e6, 1<<24
	}
	switch size := math.Abs(f); {
	case math.IsNaN(f):
		return "NaN"
	case math.IsInf(f, 1):
		return "Infinity"
	case math.IsInf(f, -1):
		return "-Infinity"
	case size >= wholeFrom:
		return largeFloatText(f, bits)
	case size >= plainBelow:
		return strconv.FormatFloat(f, 'e', -1, bits)
	case size >= 1:
		return strconv.FormatFloat(f, 'f', -1, bits)
	default:
		return strconv.FormatFloat(f, 'g', -1, bits)
	}
}

// largeFloatText prints a float whose neighbours are at least 2 away. The shortest text may then lie exactly halfway
// to one of them, as 1e+23 does. Go accepts such a text, and Postgres adds digits.
func largeFloatText(f float64, bits int) string {
	text := strconv.FormatFloat(f, 'e', -1, bits)
	mantissa, _, _ := strings.Cut(strings.TrimPrefix(text, "-"), "e")
	for decimals := max(len(mantissa)-2, 0); !nearest(text, f, bits); decimals++ {
		text = strconv.FormatFloat(f, 'e', decimals, bits)
	}
	return text
}

// nearest says whether the number in text is strictly nearer to f than to any other float.
func nearest(text string, f float64, bits int) bool {
	number, _ := new(big.Rat).SetString(text)
	exact := new(big.Rat).SetFloat64(f)
	toward := math.Inf(number.Cmp(exact))
	neighbour := math.Nextafter(f, toward)
	if bits == 32 {
		neighbour = float64(math.Nextafter32(float32(f), float32(toward)))
	}
	if math.IsInf(neighbour, 0) {
		return true
	}
	distance := number.Abs(number.Sub(number, exact))
	return distance.Cmp(new(big.Rat).SetFloat64(math.Abs(neighbour-f)/2)) < 0
}
