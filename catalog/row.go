package catalog

import (
	"fmt"
	"iter"
	"strings"
)

// A Value is NULL or canonical text: what Postgres prints, in UTF-8, under DateStyle ISO, TimeZone UTC,
// IntervalStyle postgres, extra_float_digits 1, bytea_output hex and lc_monetary C.
type Value struct {
	Text string
	Null bool
}

// A Row has one Value for each column of its table.
type Row []Value

// A Change adds Copies equal rows to a table, or removes them if Copies is negative.
type Change struct {
	Row    Row
	Copies int64
}

// A Version is one state of an Iceberg table.
type Version struct {
	// Location is the URL of the metadata file. It is empty for a table that has none yet.
	Location string `json:"location"`
	// Key holds the positions of columns that are unique and never NULL in this version, if any are known to be.
	Key []int `json:"key"`
}

// A Delta is a table's state, given as a version in the lake and the net changes since.
// A flush writes it, and a scan reads it.
type Delta struct {
	Table *Table
	Base  Version
	// Rebuild says that Changes holds every row. The rows of Base are void, and its columns may be out of date.
	Rebuild bool
	// Changes may be read more than once, and may be larger than memory. A row that is removed is in Base, and
	// appears only once. A row that is added may appear several times.
	Changes iter.Seq2[Change, error]
}

// ParseRow reads a row image, which is the canonical text of a record with that many columns.
func ParseRow(image string, columns int) (Row, error) {
	rest, opened := strings.CutPrefix(image, "(")
	rest, closed := strings.CutSuffix(rest, ")")
	row := make(Row, 0, columns)
	for more := columns > 0; more; {
		var value Value
		value, rest = cutValue(rest)
		row = append(row, value)
		rest, more = strings.CutPrefix(rest, ",")
	}
	if !opened || !closed || rest != "" || len(row) != columns {
		return nil, fmt.Errorf("row image is not a record of %d columns", columns)
	}
	return row, nil
}

func cutValue(s string) (value Value, rest string) {
	if !strings.HasPrefix(s, `"`) {
		end := strings.IndexByte(s, ',')
		if end < 0 {
			end = len(s)
		}
		return Value{Text: s[:end], Null: end == 0}, s[end:]
	}
	var text strings.Builder
	for rest = s[1:]; ; {
		special := strings.IndexAny(rest, `"\`)
		if special < 0 {
			return Value{}, s
		}
		text.WriteString(rest[:special])
		// Postgres doubles both characters, so one that stands alone ends the value.
		if special+1 == len(rest) || rest[special+1] != rest[special] {
			return Value{Text: text.String()}, rest[special+1:]
		}
		text.WriteByte(rest[special])
		rest = rest[special+2:]
	}
}

var (
	doubleSpecials = strings.NewReplacer(`"`, `""`, `\`, `\\`)
	escapeSpecials = strings.NewReplacer(`"`, `\"`, `\`, `\\`)
)

// Image returns the row's text as Postgres prints a record. Postgres quotes a value that holds a space, and some
// C libraries count more bytes as spaces than ASCII does: give those in moreSpaces.
func (r Row) Image(moreSpaces ...byte) string {
	image := []byte{'('}
	for i, value := range r {
		if i > 0 {
			image = append(image, ',')
		}
		quoted := value.Text == "" || strings.ContainsAny(value.Text, "\"\\(), \t\n\v\f\r")
		for _, space := range moreSpaces {
			quoted = quoted || strings.IndexByte(value.Text, space) >= 0
		}
		switch {
		case value.Null:
		case quoted:
			image = append(append(append(image, '"'), doubleSpecials.Replace(value.Text)...), '"')
		default:
			image = append(image, value.Text...)
		}
	}
	return string(append(image, ')'))
}

// Array returns the row's values as the text of a Postgres text[].
func (r Row) Array() string {
	array := []byte{'{'}
	for i, value := range r {
		if i > 0 {
			array = append(array, ',')
		}
		if value.Null {
			array = append(array, "NULL"...)
		} else {
			array = append(append(append(array, '"'), escapeSpecials.Replace(value.Text)...), '"')
		}
	}
	return string(append(array, '}'))
}
