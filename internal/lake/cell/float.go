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

// FloatText returns the canonical text of a float of 32 or 64 bits: the fewest digits that tell it from any other.
func FloatText(f float64, bits int) string {
	const plainFrom = -4
	plainBelow, wholeFrom := 15, float64(1<<53)
	if bits == 32 {
		plainBelow, wholeFrom = 6, 1<<24
	}
	switch {
	case math.IsNaN(f):
		return "NaN"
	case math.IsInf(f, 1):
		return "Infinity"
	case math.IsInf(f, -1):
		return "-Infinity"
	}
	text := strconv.FormatFloat(f, 'e', -1, bits)
	mantissa, power, _ := strings.Cut(strings.TrimPrefix(text, "-"), "e")
	decimals, plainDecimals := max(len(mantissa)-2, 0), -1
	exponent, _ := strconv.Atoi(power)
	// Between two texts that are equally near a power of two, Go does not always take the even one, as Postgres does.
	if fraction, _ := math.Frexp(math.Abs(f)); fraction == 0.5 {
		if even := strconv.FormatFloat(f, 'e', decimals, bits); even != text && nearest(even, f, bits) {
			text, plainDecimals = even, decimals-exponent
		}
	}
	// A large float's shortest text may lie halfway to the next, as 1e+23 does. Go accepts that, and Postgres does not.
	for ; math.Abs(f) >= wholeFrom && !nearest(text, f, bits); decimals++ {
		text = strconv.FormatFloat(f, 'e', decimals, bits)
	}
	if exponent >= plainFrom && exponent < plainBelow {
		return strconv.FormatFloat(f, 'f', plainDecimals, bits)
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
