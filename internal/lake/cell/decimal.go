package cell

import (
	"encoding/binary"
	"strconv"
	"strings"

	"github.com/apache/arrow-go/v18/arrow/decimal128"
)

// MaxNarrowDigits is the greatest precision at which a decimal fits 64 bits.
const MaxNarrowDigits = 18

func (t Type) appendDecimal(dst []byte, text string) ([]byte, bool) {
	magnitude, negative := strings.CutPrefix(text, "-")
	whole, fraction, _ := strings.Cut(magnitude, ".")
	if whole == "" || len(fraction) != t.Scale || len(strings.TrimLeft(whole, "0")) > t.Precision-t.Scale {
		return dst, false
	}
	var unscaled decimal128.Num
	for _, digit := range []byte(whole + fraction) {
		if digit < '0' || digit > '9' {
			return dst, false
		}
		unscaled = unscaled.Mul(decimal128.FromU64(10)).Add(decimal128.FromU64(uint64(digit - '0')))
	}
	if negative {
		unscaled = unscaled.Negate()
	}
	return t.appendWide(dst, unscaled.HighBits(), unscaled.LowBits()), true
}

// appendWide appends the cell for a decimal whose unscaled value has these halves.
func (t Type) appendWide(dst []byte, high int64, low uint64) []byte {
	if t.width() == narrowBytes {
		return binary.BigEndian.AppendUint64(dst, low^signBit)
	}
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, uint64(high)^signBit), low)
}

// wide undoes appendWide.
func wide(cell string) (high int64, low uint64) {
	first := Int(cell)
	if len(cell) == narrowBytes {
		return first >> 63, uint64(first)
	}
	return first, binary.BigEndian.Uint64([]byte(cell[narrowBytes:]))
}

// DecimalText returns the canonical text of the numeric whose unscaled value has these halves.
func DecimalText(high int64, low uint64, scale int) string {
	var digits string
	if high == int64(low)>>63 {
		digits = strconv.FormatInt(int64(low), 10)
	} else {
		digits = decimal128.New(high, low).BigInt().String()
	}
	if scale == 0 {
		return digits
	}
	sign := ""
	if high < 0 {
		sign, digits = "-", digits[1:]
	}
	digits = strings.Repeat("0", max(0, scale+1-len(digits))) + digits
	point := len(digits) - scale
	return sign + digits[:point] + "." + digits[point:]
}
