package cell

import (
	"cmp"
	"slices"
	"strings"
	"unsafe"
)

// A Vector is a column of cells and NULLs, packed so that the garbage collector has nothing to follow.
type Vector struct {
	width int
	data  []byte
	ends  []int // Only for cells that vary in size.
	nulls []bool
}

// NewVector returns a vector of that many NULLs.
func NewVector(t Type, nulls int) *Vector {
	v := &Vector{width: t.width()}
	for range nulls {
		v.AppendNull()
	}
	return v
}

// Grow makes room for that many more rows, but for cells that vary in size.
func (v *Vector) Grow(rows int) {
	if v.data, v.nulls = slices.Grow(v.data, rows*v.width), slices.Grow(v.nulls, rows); v.width == 0 {
		v.ends = slices.Grow(v.ends, rows)
	}
}

// Append adds a copy of a cell.
func (v *Vector) Append(cell []byte) { v.append(cell, false) }

// AppendNull adds a NULL.
func (v *Vector) AppendNull() {
	var padding [wideBytes]byte
	v.append(padding[:v.width], true)
}

// AppendRow adds a copy of a row of another vector of the same type.
func (v *Vector) AppendRow(from *Vector, row int) { v.append([]byte(from.At(row)), from.Null(row)) }

func (v *Vector) append(cell []byte, null bool) {
	v.data = append(v.data, cell...)
	v.nulls = append(v.nulls, null)
	if v.width == 0 {
		v.ends = append(v.ends, len(v.data))
	}
}

// Len returns the number of rows.
func (v *Vector) Len() int { return len(v.nulls) }

// Bytes returns the memory that the rows take.
func (v *Vector) Bytes() int { return len(v.data) + len(v.nulls) + len(v.ends)*narrowBytes }

// RowBytes returns one row's share of Bytes.
func (v *Vector) RowBytes(row int) int {
	if v.width == 0 {
		return len(v.At(row)) + 1 + narrowBytes
	}
	return v.width + 1
}

// Null says whether a row is NULL.
func (v *Vector) Null(row int) bool { return v.nulls[row] }

// At returns the cell of a row that is not NULL. It shares the vector's memory, which is never overwritten.
func (v *Vector) At(row int) string {
	start, end := row*v.width, (row+1)*v.width
	if v.width == 0 {
		end = v.ends[row]
		if row > 0 {
			start = v.ends[row-1]
		}
	}
	return unsafe.String(unsafe.SliceData(v.data[start:end]), end-start)
}

// Compare orders two rows, with NULLs first.
func (v *Vector) Compare(a, b int) int {
	switch {
	case v.nulls[a] != v.nulls[b] && v.nulls[a]:
		return -1
	case v.nulls[a] != v.nulls[b]:
		return 1
	case v.width == narrowBytes:
		return cmp.Compare(Int(v.At(a)), Int(v.At(b)))
	default:
		return strings.Compare(v.At(a), v.At(b))
	}
}
