package allow

import (
	"fmt"
	"slices"
	"strings"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// A Session answers what only Postgres knows.
type Session interface {
	// Ask returns the value of a Postgres expression. If that is not known yet, the translation will be thrown away
	// and made again, so the caller carries on with a guess.
	Ask(expression string) (value catalog.Value, known bool)
	// DefaultCollation says how far an engine agrees with the database's collation.
	DefaultCollation() catalog.Collation
}

// An Entry translates one of pg_catalog's functions, operators or casts. A cast is named :: and its target.
type Entry struct {
	Name string
	// Field is the unit that extract, date_part or date_trunc takes before Args.
	Field  string
	Args   []uint32
	Result uint32
	Traits tree.Traits
	// Form is the translation, unless that depends on scales, constants or the session, and Build makes it.
	Form  tree.Form
	Build func(s Session, args []*tree.Expr) (*tree.Expr, error)
}

// Entries is the allow-list of scalar operations. Comparisons and aggregates have lists of their own.
var Entries []Entry

var byName = map[string][]Entry{}

// Some entries are built from others, so Go would see a cycle in an initializer.
func init() {
	Entries = slices.Concat(integerEntries(), numericEntries(), floatEntries(), textEntries(), timeEntries())
	for _, entry := range Entries {
		byName[entry.Name] = append(byName[entry.Name], entry)
	}
}

// Knows reports whether some scalar function of that name is listed.
func Knows(name string) bool { return len(byName[name]) > 0 }

// Refuse returns the error for a construct that stays in Postgres.
func Refuse(format string, args ...any) error {
	return fmt.Errorf("the engine cannot run "+format, args...)
}

func types(oids ...uint32) []uint32 { return oids }

// Function translates a call.
func Function(s Session, name string, args ...*tree.Expr) (*tree.Expr, error) {
	field := ""
	if Knows(name) && byName[name][0].Field != "" && len(args) > 0 && args[0].Constant != nil {
		field, args = strings.ToLower(args[0].Constant.Text), args[1:]
	}
	if entry, ok := find(name, field, args); ok {
		return entry.apply(s, args)
	}
	return nil, Refuse("%s(%s)", name, strings.TrimPrefix(field+", "+describe(args, ", "), ", "))
}

// Operator translates an operator with one or two operands.
func Operator(s Session, name string, args ...*tree.Expr) (*tree.Expr, error) {
	if _, ok := comparisons[name]; ok && len(args) == 2 {
		return Compare(s, name, args[0], args[1])
	}
	// Postgres looks for an exact match, with a quoted literal taken to have the other operand's type.
	_, exact := find(name, "", args)
	if common, ok := commonOID(args); ok && (!exact || numberRank(common) > 0) && len(args) == 2 {
		widened := []*tree.Expr{tree.Null(tree.Of(common)), tree.Null(tree.Of(common))}
		if entry, ok := find(name, "", widened); ok {
			return entry.apply(s, args)
		}
	}
	if entry, ok := find(name, "", args); ok {
		return entry.apply(s, args)
	}
	return nil, Refuse("operator %s on %s", name, describe(args, " and "))
}

func describe(args []*tree.Expr, separator string) string {
	names := make([]string, len(args))
	for i, arg := range args {
		names[i] = arg.Type.String()
	}
	return strings.Join(names, separator)
}

// find prefers an exact match. It admits only those implicit casts that no unlisted overload could pre-empt.
func find(name, field string, args []*tree.Expr) (Entry, bool) {
	exactly := func(want uint32, arg *tree.Expr) bool { return arg.Type.OID == want && !arg.Type.Inert() }
	loosely := func(want uint32, arg *tree.Expr) bool {
		have := arg.Type
		return exactly(want, arg) || want == tree.Int4 && have.OID == tree.Int2 ||
			want == tree.Text && (have.IsText() || have.OID == tree.Unknown)
	}
	for _, accepts := range []func(uint32, *tree.Expr) bool{exactly, loosely} {
		for _, entry := range byName[name] {
			if entry.Field == field && slices.EqualFunc(entry.Args, args, accepts) {
				return entry, true
			}
		}
	}
	return Entry{}, false
}

func (entry Entry) apply(s Session, given []*tree.Expr) (*tree.Expr, error) {
	args := make([]*tree.Expr, len(given))
	for i, arg := range given {
		var err error
		if args[i], err = Coerce(s, arg, entry.Args[i]); err != nil {
			return nil, err
		}
	}
	collation, err := commonCollation(args)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(entry.Args, func(oid uint32) bool { return tree.Of(oid).IsText() }) &&
		agreement(s, collation) == catalog.Inexact {
		return nil, Refuse("%s on text whose collation is not deterministic", entry.Name)
	}
	var e *tree.Expr
	if entry.Build == nil {
		e = tree.Apply(tree.Of(entry.Result), entry.Form, args...)
	} else if e, err = entry.Build(s, args); err != nil {
		return nil, err
	}
	e = e.With(entry.Traits)
	if e.Type.IsText() {
		e.Type.Collation = collation
	}
	return e, nil
}

// failIf returns value, unless the condition holds. Then it fails with Postgres's words, by which the engine's driver
// knows the error. DuckDB's error() is volatile, which can turn the joins around it into products, so a cast fails instead.
func failIf(condition *tree.Expr, message string, value *tree.Expr) *tree.Expr {
	form := tree.Form{
		Trino:  "CASE WHEN $1 THEN fail('" + message + "') ELSE $2 END",
		DuckDB: "CASE WHEN CAST(CASE WHEN $1 THEN '" + message + "' ELSE 'true' END AS BOOLEAN) THEN $2 END",
	}
	return tree.Apply(value.Type, form, condition, value).Showing(value.Shown)
}

// narrowIf returns value, unless the condition says that only Postgres can compute it.
func narrowIf(condition, value *tree.Expr) *tree.Expr {
	return failIf(condition, "value out of range for the engine", value).With(tree.Narrow)
}

func condition(sql string, args ...*tree.Expr) *tree.Expr {
	return tree.Apply(tree.Of(tree.Bool), tree.Both(sql), args...)
}

func integer(sql string, args ...*tree.Expr) *tree.Expr {
	return tree.Apply(tree.Of(tree.Int4), tree.Both(sql), args...)
}
