package tree

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// Only canonical text of these shapes reaches an engine. They leave out NaN, infinities and years outside 1 to 9999.
const (
	day   = `\d{4}-\d\d-\d\d`
	clock = `([01]\d|2[0-3]):\d\d:\d\d(\.\d{1,6})?`
)

var (
	integerShape = regexp.MustCompile(`^-?\d+$`)
	floatShape   = regexp.MustCompile(`^-?\d+(\.\d+)?(e[-+]\d+)?$`)
	shapes       = map[uint32]*regexp.Regexp{
		Bool:        regexp.MustCompile(`^(t|f|true|false)$`),
		Int2:        integerShape,
		Int4:        integerShape,
		Int8:        integerShape,
		Numeric:     regexp.MustCompile(`^-?\d+(\.\d+)?$`),
		Float4:      floatShape,
		Float8:      floatShape,
		Bytea:       regexp.MustCompile(`^\\x[0-9a-f]*$`),
		UUID:        regexp.MustCompile(`^[-0-9a-f]{36}$`),
		Date:        regexp.MustCompile(`^` + day + `$`),
		Time:        regexp.MustCompile(`^` + clock + `$`),
		Timestamp:   regexp.MustCompile(`^` + day + ` ` + clock + `$`),
		TimestampTZ: regexp.MustCompile(`^` + day + ` ` + clock + `\+00$`),
	}
)

// Literal returns a constant of type t. It has no form if no engine can hold the value: see Printable.
func Literal(t Type, value catalog.Value, source string) *Expr {
	if t.OID == Numeric && !t.Opaque && t.Precision == 0 {
		whole, fraction, _ := strings.Cut(strings.TrimLeft(value.Text, "-0"), ".")
		t = Decimal(len(whole), len(fraction))
	}
	e := Apply(t, literalForm(t, value))
	e.Constant = &Constant{Value: value, Source: source}
	return e
}

// Printable reports whether an engine can be given e. An array or an interval can only be taken apart.
func (e *Expr) Printable() bool { return e.Constant == nil || e.Form != Form{} }

// Int returns an integer constant.
func Int(n int) *Expr {
	text := strconv.Itoa(n)
	return Literal(Of(Int4), catalog.Value{Text: text}, "("+text+")")
}

// String returns a text constant.
func String(text string) *Expr {
	return Literal(Of(Text), catalog.Value{Text: text}, PostgresString(text))
}

// Null returns a NULL of type t.
func Null(t Type) *Expr { return Literal(t, catalog.Value{Null: true}, "NULL") }

// PostgresString quotes text so that standard_conforming_strings has no say in its meaning.
func PostgresString(text string) string {
	if strings.Contains(text, `\`) {
		return "E" + quote(strings.ReplaceAll(text, `\`, `\\`))
	}
	return quote(text)
}

func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

func literalForm(t Type, value catalog.Value) Form {
	text, shape := value.Text, shapes[t.OID]
	switch {
	case t.Engine() == Form{} || t.Precision > MaxDigits:
		return Form{}
	case value.Null:
		return t.Engine().Within("CAST(NULL AS %s)")
	case t.IsText() || t.OID == Unknown:
		return Both(quote(text))
	case t.Opaque || shape == nil || !shape.MatchString(text):
		return Form{}
	}
	switch t.OID {
	case Bool:
		return Both(strconv.FormatBool(text[0] == 't'))
	case Int2, Int4:
		if text[0] != '-' {
			return Both(text)
		}
	case Bytea:
		return Both(fmt.Sprintf("from_hex('%s')", text[2:]))
	case TimestampTZ:
		utc := quote(strings.TrimSuffix(text, "+00") + " UTC")
		return Form{Trino: "CAST(TIMESTAMP " + utc + " AS TIMESTAMP(6) WITH TIME ZONE)", DuckDB: "TIMESTAMPTZ " + quote(text)}
	}
	return t.Engine().Within("CAST(" + quote(text) + " AS %s)")
}
