package engine

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"unsafe"

	duckdb "github.com/duckdb/duckdb-go-bindings"
	"github.com/google/uuid"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// A printer returns the canonical text of one element of a DuckDB vector.
type printer func(vector unsafe.Pointer, row int) string

// These mirror duckdb_hugeint and duckdb_string_t, so that reading a value needs no call into C.
type (
	hugeInt struct {
		low  uint64
		high int64
	}
	duckString struct {
		length uint32
		inline [12]byte // A longer string has a prefix of 4 bytes here, then a pointer.
	}
)

func printerOf[T any](text func(*T) string) printer {
	return func(vector unsafe.Pointer, row int) string { return text(&unsafe.Slice((*T)(vector), row+1)[row]) }
}

func (s *duckString) bytes() []byte {
	if int(s.length) <= len(s.inline) {
		return s.inline[:s.length]
	}
	return unsafe.Slice(*(**byte)(unsafe.Pointer(&s.inline[4])), s.length)
}

func scaled[T int8 | int16 | int32 | int64 | uint8 | uint16 | uint32](scale int) printer {
	return printerOf(func(n *T) string { return cell.DecimalText(int64(*n)>>63, uint64(*n), scale) })
}

func temporal[T int32 | int64](kind catalog.Kind, infinity T) printer {
	return printerOf(func(count *T) string {
		switch *count {
		case infinity:
			return "infinity"
		case -infinity:
			return "-infinity"
		default:
			return cell.TemporalText(kind, int64(*count))
		}
	})
}

// integers holds the types that DuckDB also uses for the unscaled values of decimals.
var integers = map[duckdb.Type]func(scale int) printer{
	duckdb.TypeTinyInt:   scaled[int8],
	duckdb.TypeSmallInt:  scaled[int16],
	duckdb.TypeInteger:   scaled[int32],
	duckdb.TypeBigInt:    scaled[int64],
	duckdb.TypeUTinyInt:  scaled[uint8],
	duckdb.TypeUSmallInt: scaled[uint16],
	duckdb.TypeUInteger:  scaled[uint32],
	duckdb.TypeHugeInt: func(scale int) printer {
		return printerOf(func(n *hugeInt) string { return cell.DecimalText(n.high, n.low, scale) })
	},
}

var others = map[duckdb.Type]printer{
	duckdb.TypeSQLNull:     nil,
	duckdb.TypeBoolean:     printerOf(func(truth *bool) string { return cell.BooleanText(*truth) }),
	duckdb.TypeUBigInt:     printerOf(func(n *uint64) string { return strconv.FormatUint(*n, 10) }),
	duckdb.TypeVarchar:     printerOf(func(s *duckString) string { return string(s.bytes()) }),
	duckdb.TypeBlob:        printerOf(func(s *duckString) string { return cell.BinaryText(s.bytes()) }),
	duckdb.TypeDate:        temporal[int32](catalog.Date, math.MaxInt32),
	duckdb.TypeTime:        temporal[int64](catalog.Time, math.MaxInt64),
	duckdb.TypeTimestamp:   temporal[int64](catalog.Timestamp, math.MaxInt64),
	duckdb.TypeTimestampTZ: temporal[int64](catalog.TimestampTZ, math.MaxInt64),
	duckdb.TypeUHugeInt: printerOf(func(n *hugeInt) string {
		return new(big.Int).SetBytes(n.bigEndian(0)).String()
	}),
	duckdb.TypeUUID: printerOf(func(n *hugeInt) string {
		return uuid.UUID(n.bigEndian(1 << 63)).String() // DuckDB flips the top bit, so that UUIDs sort as signed numbers.
	}),
}

func (n *hugeInt) bigEndian(flip uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(n.high)^flip), n.low)
}

func printersOf(result *duckdb.Result, scan rewrite.Scan) ([]printer, error) {
	if err := checkWidth(scan, int(duckdb.ColumnCount(result))); err != nil {
		return nil, err
	}
	printers := make([]printer, len(scan.Columns))
	for i, wanted := range scan.Columns {
		logical := duckdb.ColumnLogicalType(result, duckdb.IdxT(i))
		id, scale := duckdb.GetTypeId(logical), 0
		if id == duckdb.TypeDecimal {
			id, scale = duckdb.DecimalInternalType(logical), int(duckdb.DecimalScale(logical))
		}
		duckdb.DestroyLogicalType(&logical)
		other, known := others[id]
		switch {
		case known:
			printers[i] = other
		case integers[id] != nil:
			printers[i] = integers[id](scale)
		case id == duckdb.TypeFloat:
			printers[i] = printerOf(func(f *float32) string { return floatText(float64(*f), wanted) })
		case id == duckdb.TypeDouble:
			printers[i] = printerOf(func(f *float64) string { return floatText(*f, wanted) })
		default:
			return nil, fmt.Errorf("column %d of the scan has DuckDB type %d, which has no Postgres text here", i+1, id)
		}
	}
	return printers, nil
}

func floatText(f float64, wanted catalog.Type) string {
	if wanted.Kind() == catalog.Float {
		return cell.FloatText(float64(float32(f)), 32)
	}
	return cell.FloatText(f, 64)
}

func readChunk(chunk duckdb.DataChunk, printers []printer) []catalog.Row {
	const maskBits = 64
	rows, width := make([]catalog.Row, duckdb.DataChunkGetSize(chunk)), len(printers)
	values := make([]catalog.Value, len(rows)*width)
	for row := range rows {
		rows[row] = values[row*width : (row+1)*width : (row+1)*width]
	}
	for column, text := range printers {
		vector := duckdb.DataChunkGetVector(chunk, duckdb.IdxT(column))
		data := duckdb.VectorGetData(vector)
		var valid []uint64
		if mask := duckdb.VectorGetValidity(vector); mask != nil {
			valid = unsafe.Slice((*uint64)(mask), (len(rows)+maskBits-1)/maskBits)
		}
		for row := range rows {
			if text == nil || valid != nil && valid[row/maskBits]>>(row%maskBits)&1 == 0 {
				rows[row][column].Null = true
			} else {
				rows[row][column].Text = text(data, row)
			}
		}
	}
	return rows
}
