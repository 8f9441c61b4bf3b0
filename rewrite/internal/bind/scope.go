package bind

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// A Field is a named value.
type Field struct {
	Name  string
	Value *tree.Expr
}

// A Range is what a name in a FROM clause stands for.
type Range struct {
	Name   string
	Fields []Field
	// Table is set if the range is a hybrid table itself.
	Table *tree.Table
}

// A Scope is a FROM clause, or a part of one, and the names that it gives to expressions.
type Scope struct {
	Source tree.Source
	Ranges []Range
	// Fields is what * stands for.
	Fields []Field
	// Order is that of a lone subquery with an ORDER BY. Postgres keeps it, and users count on that.
	Order []tree.SortKey

	binder *Binder
	ctes   *CTE
	// outer is set only where the engines can run a reference to it: in the WHERE clause of a subquery.
	outer *correlation
	// group is set above an aggregation, and windows where window functions may be called.
	group   *grouping
	windows *windows
	// bound holds nodes whose value is settled, such as those that * expands to.
	bound map[*pg.Node]*tree.Expr
}

type correlation struct {
	scope *Scope
	used  bool
}

// Product returns the scope of a FROM list.
func (b *Binder) Product(ctes *CTE, items ...*Scope) *Scope {
	product := &Scope{binder: b, ctes: ctes, bound: map[*pg.Node]*tree.Expr{}}
	for _, item := range items {
		product.Source = tree.Cross(product.Source, item.Source)
		product.Ranges = append(product.Ranges, item.Ranges...)
		product.Fields = append(product.Fields, item.Fields...)
	}
	if len(items) == 1 {
		product.Order = items[0].Order
	}
	return product
}

// rename makes the scope one range with that name, and new names for its first columns.
func (s *Scope) rename(name string, columns []*pg.Node) {
	s.Fields = slices.Clone(s.Fields)
	for i, column := range syntax.Names(columns) {
		s.Fields[i].Name = column
	}
	table, _ := s.Source.(*tree.Table)
	s.Ranges = []Range{{Name: name, Fields: s.Fields, Table: table}}
}

// fields returns the candidates for a reference with that qualifier, and whether this scope knows the qualifier.
func (s *Scope) fields(qualifier []string) ([]Field, bool) {
	if len(qualifier) == 0 {
		return s.Fields, true
	}
	named := func(r Range) bool { return r.Name == qualifier[0] }
	first := slices.IndexFunc(s.Ranges, named)
	if len(qualifier) > 1 || first < 0 || slices.ContainsFunc(s.Ranges[first+1:], named) {
		return nil, false
	}
	return s.Ranges[first].Fields, true
}

func findField(fields []Field, name string) int {
	return slices.IndexFunc(fields, func(f Field) bool { return f.Name == name })
}

// column resolves a reference. Postgres has accepted it, so the first match is the only one.
func (s *Scope) column(ref *pg.ColumnRef) (*tree.Expr, error) {
	parts := syntax.Names(ref.GetFields())
	qualifier, name := parts[:len(parts)-1], parts[len(parts)-1]
	fields, known := s.fields(qualifier)
	if i := findField(fields, name); i >= 0 {
		return s.lift(fields[i].Value)
	}
	if s.outer != nil && (len(qualifier) == 0 || !known) {
		s.outer.used = true
		return s.outer.scope.column(ref)
	}
	if name == syntax.Star {
		parts[len(parts)-1] = "*"
	}
	return nil, allow.Refuse("the reference to %s there", strings.Join(parts, "."))
}

// lift returns a value of the FROM clause as this scope reads it.
func (s *Scope) lift(e *tree.Expr) (*tree.Expr, error) {
	if s.group == nil {
		return e, nil
	}
	return s.group.column(e)
}

// plain returns the scope of a row before any grouping or window.
func (s *Scope) plain() *Scope {
	plain := *s
	plain.group, plain.windows = nil, nil
	return &plain
}

// Conditions binds what it can of a conjunction, and returns the rest with the first reason.
func (s *Scope) Conditions(conjuncts []*pg.Node) (condition *tree.Expr, rest []*pg.Node, reason error) {
	bound := make([]*tree.Expr, len(conjuncts))
	for i, conjunct := range conjuncts {
		var err error
		if bound[i], err = s.Conjunct(conjunct); reason == nil {
			reason = err
		}
	}
	var kept []*tree.Expr
	for i, e := range bound {
		if e == nil || reason != nil && e.Has(tree.Raises) {
			rest = append(rest, conjuncts[i])
		} else {
			kept = append(append(kept, s.sharedEqualities(conjuncts[i])...), e)
		}
	}
	return Guarded(kept), rest, reason
}

// Guarded returns a conjunction in which a term that may raise sees only the rows that the plain terms let through.
// Users write b <> 0 AND a / b > 1, and an engine is free to reorder that.
func Guarded(terms []*tree.Expr) *tree.Expr {
	var safe, guards, risky []*tree.Expr
	for _, term := range terms {
		switch {
		case term.Has(tree.Raises):
			risky = append(risky, term)
		case term.Has(tree.Nested):
			safe = append(safe, term)
		default:
			safe, guards = append(safe, term), append(guards, term)
		}
	}
	if len(risky) == 0 || len(guards)+len(risky) == 1 {
		return tree.And(terms...)
	}
	if len(guards) > 0 {
		risky = slices.Insert(risky, 0, tree.And(guards...))
	}
	return tree.And(append(safe, chained(risky))...)
}

// chained returns a conjunction that reaches each term only if all before it are true. It nests by halves, to stay shallow.
func chained(terms []*tree.Expr) *tree.Expr {
	if len(terms) == 1 {
		return terms[0]
	}
	half := len(terms) / 2
	return tree.Apply(boolean, tree.Both("CASE WHEN $1 THEN $2 ELSE false END"), chained(terms[:half]), chained(terms[half:]))
}
