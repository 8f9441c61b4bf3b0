package planner

import (
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"
)

// A Shape is a query with parameters in place of its literals, so that one plan serves all that differ only in those.
type Shape struct {
	SQL      string
	Literals []Literal
}

// A Literal is a number or a quoted string, as it was written.
type Literal struct {
	Text string
	// Type is the one that Postgres first gives it, which for a string is "unknown".
	Type uint32
}

// IsNumber reports whether a parameter of its type, with its text, means the same.
func (l Literal) IsNumber() bool { return l.Type != pgtype.UnknownOID }

const maxLiterals = 100

// Only a literal that follows one of these, or is in an IN list, is taken out. There it can only be a value: elsewhere it
// may be a column's position, or part of a type. A plan never parts such a literal from what gives it its type.
var liftingOperators = []string{"=", "<", ">", "<=", ">=", "<>", "!=", "+", "-"}

// Shape returns the shape of the query string that was sketched, or false if it has none but itself.
func (s Sketch) Shape(sql string) (Shape, bool) {
	if !s.IsOneQuery() || s.parameters || s.word(grouping|listing) { // What a catalog lists depends on the names that the query gives.
		return Shape{}, false
	}
	var (
		shape    Shape
		text     strings.Builder
		copied   int
		previous token
		operator span
		// After ORDER BY, signs may fold into a number that is a position.
		ordering bool
		// inList says of each open bracket whether it follows IN, and holds only values so far.
		inList []bool
	)
	for at, t := range tokens(sql, true) {
		listed := len(inList) > 0 && inList[len(inList)-1]
		switch {
		case t == token{punctuation, "("}:
			inList = append(inList, previous == token{word, "in"})
		case t == token{punctuation, ")"} && len(inList) > 0:
			inList = inList[:len(inList)-1]
		case t.kind == punctuation && strings.ContainsAny(t.text, "+-*/<>=~!@#%^&|`?"):
			if operator.end != at.start {
				operator.start = at.start
			}
			operator.end = at.end
		case t.kind == literal:
			operand := previous.kind == punctuation && strings.HasSuffix(sql[:operator.end], previous.text) &&
				slices.Contains(liftingOperators, sql[operator.start:operator.end]) && (!ordering || previous.text != "-")
			member := listed && (previous.text == "(" || previous.text == ",")
			if found, ok := wholeLiteral(sql, at); ok && (operand || member) && len(shape.Literals) < maxLiterals {
				shape.Literals = append(shape.Literals, found)
				text.WriteString(sql[copied:at.start] + "$" + strconv.Itoa(len(shape.Literals)))
				copied = at.end
			}
		case listed && t != token{punctuation, ","}:
			inList[len(inList)-1] = false
		}
		previous, ordering = t, ordering || t == token{word, "order"}
	}
	shape.SQL = text.String() + sql[copied:]
	return shape, len(shape.Literals) > 0
}

// wholeLiteral returns false for any but a plain literal, and for one that what follows may continue, cast or index.
func wholeLiteral(sql string, at span) (Literal, bool) {
	text, rest := sql[at.start:at.end], sql[at.end:]
	if next := skipSpace(rest); next != "" && (strings.ContainsAny(next[:1], "':[.$") || startsWord(rest[0]) || isDigit(rest[0])) {
		return Literal{}, false
	}
	switch number, err := strconv.ParseUint(text, 10, 64); {
	case number == 1<<31 || number == 1<<63: // With a minus sign, Postgres gives these a narrower type.
		return Literal{}, false
	case text[0] == '\'':
		return Literal{text, pgtype.UnknownOID}, strings.Count(text, "'")%2 == 0
	case err == nil && number < 1<<31:
		return Literal{text, pgtype.Int4OID}, true
	case err == nil && number < 1<<63:
		return Literal{text, pgtype.Int8OID}, true
	}
	// Longer numbers may be too long for Postgres, and must fail in the client's own text.
	return Literal{text, pgtype.NumericOID}, isDigit(text[0]) && strings.Count(text, ".") <= 1 && len(text) < 100
}

// Fill turns a plan of the shape into one of the query. A load that takes only numbers keeps its parameters, so that
// Postgres can keep its plan.
func (s Shape) Fill(plan Plan) Plan {
	plan.SQL, _ = s.fill(plan.SQL)
	plan.Loads = slices.Clone(plan.Loads)
	for i, load := range plan.Loads {
		if filled, onlyNumbers := s.fill(load.SQL); !onlyNumbers {
			plan.Loads[i].SQL, plan.Loads[i].Timeless = filled, false
		}
	}
	return plan
}

func (s Shape) fill(sql string) (_ string, onlyNumbers bool) {
	var text strings.Builder
	copied, onlyNumbers := 0, true
	for at, t := range tokens(sql, true) {
		if t.kind == placeholder {
			number, _ := strconv.Atoi(sql[at.start+1 : at.end])
			text.WriteString(sql[copied:at.start] + s.Literals[number-1].Text)
			copied, onlyNumbers = at.end, onlyNumbers && s.Literals[number-1].IsNumber()
		}
	}
	return text.String() + sql[copied:], onlyNumbers
}
