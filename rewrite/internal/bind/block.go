package bind

import (
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// A Block is a SELECT whose FROM, WHERE and GROUP BY are bound. Its scope is that of its outputs.
type Block struct {
	*Scope
	// Targets is the select list, with * expanded.
	Targets []Target
	// Having holds the terms of HAVING that could not be bound, and HavingReason says why.
	Having       []*pg.Node
	HavingReason error

	stmt *pg.SelectStmt
	// rows is the level in which outputs are computed.
	rows *tree.Select
}

// A Target is one output of a SELECT.
type Target struct {
	Name string
	Node *pg.Node
}

// Block binds a statement as far as its outputs. The CTEs include its own.
func (b *Binder) Block(stmt *pg.SelectStmt, ctes *CTE) (*Block, error) {
	return b.block(stmt, ctes, nil)
}

func (b *Binder) block(stmt *pg.SelectStmt, ctes *CTE, outer *correlation) (*Block, error) {
	scope, err := b.from(stmt, ctes)
	if err != nil {
		return nil, err
	}
	k := &Block{Scope: scope, stmt: stmt, rows: &tree.Select{From: scope.Source}}
	if err := k.expandTargets(); err != nil {
		return nil, err
	}
	filter := *scope
	filter.outer = outer
	if k.rows.Where, _, err = filter.Conditions(syntax.Conjuncts(stmt.GetWhereClause())); err != nil {
		return nil, err
	}
	if b.Aggregates(stmt) {
		keys, sets, err := k.groupBy()
		if err != nil {
			return nil, err
		}
		k.group = newGrouping(k.Source, k.rows.Where, keys, sets)
		k.rows, k.Order = &tree.Select{From: k.group.level}, nil
		k.rows.Where, k.Having, k.HavingReason = k.Conditions(syntax.Conjuncts(stmt.GetHavingClause()))
	}
	if k.Having == nil {
		k.windows = &windows{named: stmt.GetWindowClause()}
	}
	return k, nil
}

// Aggregates reports whether a statement folds its rows into groups.
func (b *Binder) Aggregates(stmt *pg.SelectStmt) bool {
	outputs := slices.Concat(stmt.GetTargetList(), stmt.GetSortClause(), stmt.GetDistinctClause(), stmt.GetWindowClause())
	return stmt.GetGroupClause() != nil || stmt.GetHavingClause() != nil || syntax.AnyAtLevel(b.IsAggregate, outputs...)
}

func (b *Binder) from(stmt *pg.SelectStmt, ctes *CTE) (*Scope, error) {
	switch {
	case syntax.IsSetOperation(stmt):
		return b.setOperation(stmt, ctes)
	case stmt.GetValuesLists() != nil:
		return b.values(stmt.GetValuesLists(), ctes)
	}
	items, err := each(stmt.GetFromClause(), func(item *pg.Node) (*Scope, error) { return b.Item(item, ctes) })
	if err != nil {
		return nil, err
	}
	return b.Product(ctes, items...), nil
}

func (k *Block) expandTargets() error {
	expand := func(fields []Field) {
		for _, field := range fields {
			node := pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(field.Name)}, -1)
			k.bound[node] = field.Value
			k.Targets = append(k.Targets, Target{Name: field.Name, Node: node})
		}
	}
	if syntax.IsSetOperation(k.stmt) || k.stmt.GetValuesLists() != nil {
		expand(k.Fields)
	}
	for _, node := range k.stmt.GetTargetList() {
		value := node.GetResTarget().GetVal()
		if slices.ContainsFunc(value.GetAIndirection().GetIndirection(), func(n *pg.Node) bool { return n.GetAStar() != nil }) {
			return allow.Refuse("the expansion of a composite value")
		}
		if !syntax.IsStar(value) {
			k.Targets = append(k.Targets, Target{Name: syntax.TargetName(node.GetResTarget()), Node: value})
			continue
		}
		parts := syntax.Names(value.GetColumnRef().GetFields())
		fields, known := k.fields(parts[:len(parts)-1])
		if !known {
			return allow.Refuse("the reference to %s.* there", parts[0])
		}
		expand(fields)
	}
	return nil
}

// Output returns the position of the target that a term of ORDER BY names or numbers, or -1.
func Output(node *pg.Node, targets []Target) int {
	if number := node.GetAConst().GetIval(); number != nil && int(number.GetIval()) <= len(targets) {
		return int(number.GetIval()) - 1
	}
	return slices.IndexFunc(targets, func(t Target) bool { return t.Name == syntax.BareName(node) })
}

func outputOr(node *pg.Node, targets []Target) *pg.Node {
	if i := Output(node, targets); i >= 0 {
		return targets[i].Node
	}
	return node
}

// A Result is a level of a query, and values to which its consumer gives a place among its outputs.
type Result struct {
	Select *tree.Select
	Fields []Field
}

// dropIdleOrder is for a level below the top, where an order that cuts no rows has no effect.
func (r *Result) dropIdleOrder() {
	if r.Select.Limit == "" && r.Select.Offset == "" {
		r.Select.Order = nil
	}
}

// query binds a whole statement.
func (b *Binder) query(stmt *pg.SelectStmt, ctes *CTE, outer *correlation) (*Result, error) {
	k, err := b.block(stmt, b.With(stmt, ctes), outer)
	if err != nil {
		return nil, err
	}
	if k.HavingReason != nil {
		return nil, k.HavingReason
	}
	fields, err := each(k.Targets, func(target Target) (Field, error) {
		value, err := k.Expr(target.Node)
		return Field{Name: target.Name, Value: value}, err
	})
	if err != nil {
		return nil, err
	}
	return k.Arrange(fields, Distinct|Sorted)
}

// count returns the digits of a constant that is not negative, or nothing for NULL or no node.
func (s *Scope) count(node *pg.Node) (digits string, ok bool) {
	if node == nil {
		return "", true
	}
	e, err := s.Expr(node)
	if err == nil && e.Constant != nil {
		e, err = allow.Coerce(s.binder, e, tree.Int8)
	}
	if err != nil || e.Constant == nil || e.IsNull() {
		return "", err == nil && e.IsNull()
	}
	// Trino sorts for at most 2^31 - 1 rows, offset included.
	_, err = strconv.ParseUint(e.Constant.Text, 10, 30)
	return e.Constant.Text, err == nil
}
