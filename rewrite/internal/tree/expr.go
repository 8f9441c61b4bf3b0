package tree

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// A Form is engine SQL in which $1, $2 and so on stand for arguments. It needs no brackets around it.
type Form struct {
	Trino, DuckDB string
	// Hasty, if set, is faster on DuckDB. It gives the same value, or else raises 22003.
	Hasty string
}

// Both returns the form that the two engines share.
func Both(sql string) Form { return Form{Trino: sql, DuckDB: sql} }

// Within returns outer with f in place of its %s.
func (f Form) Within(outer string) Form {
	return Form{Trino: strings.Replace(outer, "%s", f.Trino, 1), DuckDB: strings.Replace(outer, "%s", f.DuckDB, 1)}
}

var placeholder = regexp.MustCompile(`\$[0-9]+`)

// Fill replaces each placeholder in a form's text, counting arguments from zero.
func Fill(text string, argument func(int) string) string {
	return placeholder.ReplaceAllStringFunc(text, func(found string) string {
		position, _ := strconv.Atoi(found[1:]) // The pattern admits only digits.
		return argument(position - 1)
	})
}

// Traits are what must be known of an expression before it is moved or used.
type Traits uint8

// The traits. An expression has those of its arguments.
const (
	// Overflows marks integer arithmetic, which raises 22003 where Postgres does.
	Overflows Traits = 1 << iota
	// Raises marks a division or a cast, which users keep from bad rows with another condition.
	Raises
	// Narrow marks what may raise 22003 or 21000 where Postgres would not, as on a value beyond the engine.
	Narrow
	// Costly marks what is better left to Postgres, unless that would leave it a join or an aggregate too.
	Costly
	// Nested marks a subquery.
	Nested
	// Variable marks what reads a column.
	Variable
)

// An Expr is a value that an engine computes. It is a form with its arguments, a column, or a subquery.
type Expr struct {
	Type   Type
	Traits Traits
	// Form is printed as it is if there are no Args, so the text of a literal is never searched for placeholders.
	Form   Form
	Args   []*Expr
	Column Column
	Query  *Select
	// Constant is set if the value is known.
	Constant *Constant
	// Shown is set for a numeric whose scale in Postgres differs from row to row.
	Shown *Shown
	// Bounds hold wherever a condition is true.
	Bounds []Bound
	// Size is about the length of the SQL.
	Size int
}

// A Constant is a value that Postgres has given, or that the statement spells out.
type Constant struct {
	catalog.Value
	// Source is a Postgres expression for the value.
	Source string
}

// Shown gives the scale that Postgres would print, wherever the value is not NULL.
type Shown struct {
	Scale *Expr
	// Least is a lower bound. The upper bound is the type's scale.
	Least int
}

// Apply returns a form over its arguments.
func Apply(t Type, form Form, args ...*Expr) *Expr {
	e := &Expr{Type: t, Form: form, Args: args, Size: len(form.Trino)}
	if len(args) > 0 {
		Fill(form.Trino, func(i int) string {
			e.Size += args[i].Size
			return ""
		})
	}
	for _, arg := range args {
		e.Traits |= arg.Traits
	}
	return e
}

// Join returns open, then the arguments with a separator between them, then a closing bracket.
func Join(t Type, open, separator string, args ...*Expr) *Expr {
	slots := make([]string, len(args))
	for i := range args {
		slots[i] = "$" + strconv.Itoa(i+1)
	}
	return Apply(t, Both(open+strings.Join(slots, separator)+")"), args...)
}

// And returns the conjunction of its arguments, or nil if there are none.
func And(conditions ...*Expr) *Expr {
	switch len(conditions) {
	case 0:
		return nil
	case 1:
		return conditions[0]
	}
	all := Join(Of(Bool), "(", " AND ", conditions...)
	for _, condition := range conditions {
		all.Bounds = append(all.Bounds, condition.Bounds...)
	}
	return all
}

// Cast returns the engine's own cast of e to t.
func Cast(e *Expr, t Type) *Expr { return Apply(t, t.Engine().Within("CAST($1 AS %s)"), e) }

// Subquery returns a query in brackets, with the type of its first output.
func Subquery(query *Select) *Expr {
	const typicalSize = 1000
	return &Expr{Type: query.Outputs[0].Type, Traits: Nested | Variable, Query: query, Size: typicalSize}
}

// As returns the same engine value under another type.
func (e *Expr) As(t Type) *Expr {
	same := *e
	same.Type = t
	return &same
}

// With returns e with more traits.
func (e *Expr) With(traits Traits) *Expr {
	same := *e
	same.Traits |= traits
	return &same
}

// Showing returns e with the scale that Postgres would print.
func (e *Expr) Showing(shown *Shown) *Expr {
	same := *e
	same.Shown = shown
	return &same
}

// Has reports whether e has any of the traits.
func (e *Expr) Has(traits Traits) bool { return e.Traits&traits != 0 }

// IsNull reports whether e is the constant NULL.
func (e *Expr) IsNull() bool { return e.Constant != nil && e.Constant.Null }

// Equal reports whether two expressions are the same, in value and in type.
func (e *Expr) Equal(other *Expr) bool {
	return e == other || e.Type == other.Type && e.Form == other.Form && e.Column == other.Column &&
		e.Query == other.Query && slices.EqualFunc(e.Args, other.Args, (*Expr).Equal) &&
		(e.Shown == nil) == (other.Shown == nil) && (e.Shown == nil || e.Shown.Scale.Equal(other.Shown.Scale))
}
