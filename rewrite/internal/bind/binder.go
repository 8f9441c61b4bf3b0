package bind

import (
	"errors"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// maxSteps bounds the work on one statement. CTEs are bound once for each use, which can be exponential.
const maxSteps = 500_000

// ErrNarrow is the reason to refuse what has the trait tree.Narrow.
var ErrNarrow = errors.New("the engine may fail on a value that Postgres handles, such as a number of more than 38 digits")

// Facts is what Postgres has said of a statement and its session.
type Facts struct {
	// Table returns the hybrid table of that name, or nil.
	Table      func(schema, name string) *catalog.Table
	Parameters []catalog.Type
	Collation  catalog.Collation
	Shadowed   map[string]bool
	Constants  map[string]catalog.Value
}

// A Binder binds the parts of one statement.
type Binder struct {
	Facts
	// Avoid holds the traits that keep an expression in Postgres.
	Avoid tree.Traits
	// Avoided holds those of them that some expression had.
	Avoided tree.Traits
	// Needs lists what was asked and is not known. While there is any, results are guesses.
	Needs []string

	needed map[string]bool
	steps  int
	// choices counts the constructs whose result may differ from one evaluation to the next.
	choices int
	// unshielded says that some constant has too many conditions to carry.
	unshielded bool
}

// Ask implements allow.Session.
func (b *Binder) Ask(expression string) (catalog.Value, bool) {
	value, known := b.Constants[expression]
	if !known && !b.needed[expression] {
		if b.needed == nil {
			b.needed = map[string]bool{}
		}
		b.needed[expression] = true
		b.Needs = append(b.Needs, expression)
	}
	return value, known
}

// DefaultCollation implements allow.Session.
func (b *Binder) DefaultCollation() catalog.Collation { return b.Collation }

// Survey asks for all that binding cannot guess: what the functions are, and then the constants' types and values.
// It changes the statement, as shield says.
func (b *Binder) Survey(stmt *pg.SelectStmt) error {
	for _, call := range syntax.All[*pg.FuncCall](stmt) {
		b.functionKind(call)
	}
	if b.Needs != nil {
		return nil
	}
	b.shield(nil, syntax.SelectNode(stmt))
	if b.unshielded {
		return allow.Refuse("a constant that follows more than %d constant conditions", maxShields)
	}
	inFrom := map[*pg.Node]bool{}
	syntax.Walk(stmt, func(node *pg.Node) bool {
		for _, function := range node.GetRangeFunction().GetFunctions() {
			inFrom[function.GetList().GetItems()[0]] = true
		}
		if table := node.GetRangeVar(); table != nil && b.Table(table.GetSchemaname(), table.GetRelname()) != nil {
			b.declarations(b.Table(table.GetSchemaname(), table.GetRelname()))
		}
		if inFrom[node] || !b.IsConstant(node) {
			return true
		}
		_, _ = b.constant(node) // An error will come up again if the constant is used.
		return false
	})
	return nil
}

func (b *Binder) step() error {
	if b.steps++; b.steps > maxSteps {
		return errors.New("the statement is too complex to translate")
	}
	return nil
}

// admit refuses an expression that is too large or has a trait to avoid.
func (b *Binder) admit(e *tree.Expr, err error) (*tree.Expr, error) {
	switch {
	case err != nil:
		return nil, err
	case e.Size > allow.MaxSize:
		return nil, allow.Refuse("so large an expression")
	case e.Has(b.Avoid & tree.Narrow):
		return nil, ErrNarrow
	case e.Has(b.Avoid):
		b.Avoided |= e.Traits & b.Avoid
		return nil, allow.Refuse("numeric division")
	}
	return e, nil
}

// builtin returns the last part of a name, if it is sure to mean something of pg_catalog's.
func (b *Binder) builtin(name []*pg.Node) (string, bool) {
	parts := syntax.Names(name)
	last := parts[len(parts)-1]
	if len(parts) == 1 {
		return last, !b.Shadowed[last]
	}
	return last, len(parts) == 2 && parts[0] == "pg_catalog"
}

// operator is for constructs that imply operators, such as BETWEEN, and look them up as a written one would be.
func (b *Binder) operator(name string, args ...*tree.Expr) (*tree.Expr, error) {
	if err := b.checkOperator(name); err != nil {
		return nil, err
	}
	return allow.Operator(b, name, args...)
}

func (b *Binder) checkOperator(name string) error {
	if b.Shadowed[name] {
		return allow.Refuse("operator %s, which is redefined on the search path", name)
	}
	return nil
}
