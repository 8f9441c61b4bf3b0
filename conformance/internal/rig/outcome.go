package rig

import (
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// Broken stands for the SQLSTATE of a query whose connection failed.
const Broken = "broken"

// Null is how a row shows NULL.
const Null = `\N`

// An Outcome is all that a client learns from a query string.
type Outcome struct {
	// Results has an entry for each statement that succeeded.
	Results []Result
	Err     *pgconn.PgError
	// Status is the transaction's, afterwards.
	Status byte
}

// A Result is one statement's.
type Result struct {
	Columns []string
	// Rows are as FormatRow writes them.
	Rows []string
	Tag  string
}

var rowEscapes = strings.NewReplacer(`\`, `\\`, "|", `\|`, "\n", `\n`)

// FormatRow joins values with |, so that no two rows look alike. Nil stands for NULL.
func FormatRow(values []*string) string {
	cells := make([]string, len(values))
	for i, value := range values {
		if cells[i] = Null; value != nil {
			cells[i] = rowEscapes.Replace(*value)
		}
	}
	return strings.Join(cells, "|")
}

func (o *Outcome) read(reader *pgconn.ResultReader) error {
	var result Result
	for _, field := range reader.FieldDescriptions() {
		const firstUserOID = 16384 // From here on, two servers number types differently.
		result.Columns = append(result.Columns, fmt.Sprintf("%s:%d(%d)", field.Name, min(field.DataTypeOID, firstUserOID), field.TypeModifier))
	}
	for reader.NextRow() {
		values := make([]*string, len(reader.Values()))
		for i, value := range reader.Values() {
			if value != nil {
				values[i] = new(string(value))
			}
		}
		result.Rows = append(result.Rows, FormatRow(values))
	}
	tag, err := reader.Close()
	if result.Tag = tag.String(); err == nil {
		o.Results = append(o.Results, result)
	}
	return err
}

// Code returns the SQLSTATE, or "" after success.
func (o Outcome) Code() string {
	if o.Err == nil {
		return ""
	}
	return o.Err.Code
}

// Rows returns the last statement's rows.
func (o Outcome) Rows() []string {
	if len(o.Results) == 0 {
		return nil
	}
	return o.Results[len(o.Results)-1].Rows
}

// Trace prints what must be the same on Postgres and through the proxy. Unless ordered, it sorts the rows.
func (o Outcome) Trace(ordered bool) string {
	var lines []string
	for _, result := range o.Results {
		rows := result.Rows
		if !ordered {
			rows = slices.Sorted(slices.Values(rows))
		}
		if len(result.Columns) > 0 {
			lines = append(lines, strings.Join(result.Columns, " "))
		}
		lines = append(append(lines, rows...), result.Tag)
	}
	if o.Err != nil {
		lines = append(lines, strings.TrimSpace("ERROR "+o.Err.Code+" "+o.Err.ConstraintName))
	}
	return strings.Join(append(lines, "status "+string(o.Status)), "\n")
}

// String is the trace and the text of the error.
func (o Outcome) String() string {
	if o.Err == nil {
		return o.Trace(true)
	}
	return strings.Join([]string{o.Trace(true), o.Err.Message, o.Err.Detail, o.Err.Hint, o.Err.Where}, "\n")
}
