package syntax

import (
	"reflect"
	"sync"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
)

// Walk calls visit for each Node below root, parents first, and skips the children of one for which it returns false.
// A visit may replace its node's content.
func Walk(root proto.Message, visit func(*pg.Node) bool) {
	eachChild(root, func(child proto.Message) {
		if node, ok := child.(*pg.Node); !ok || visit(node) {
			Walk(child, visit)
		}
	})
}

// Inspect is Walk over some nodes and all that is below them. It passes over those that are nil.
func Inspect(visit func(*pg.Node) bool, roots ...*pg.Node) {
	for _, root := range roots {
		if root != nil && visit(root) {
			Walk(root, visit)
		}
	}
}

// Any reports whether any of the roots, or any node below them, passes the test.
func Any(test func(*pg.Node) bool, roots ...*pg.Node) bool {
	found := false
	Inspect(func(node *pg.Node) bool {
		found = found || test(node)
		return !found
	}, roots...)
	return found
}

// AnyAtLevel is Any, without looking inside subqueries.
func AnyAtLevel(test func(*pg.Node) bool, roots ...*pg.Node) bool {
	found := false
	Inspect(func(node *pg.Node) bool {
		found = found || test(node)
		return !found && node.GetSelectStmt() == nil
	}, roots...)
	return found
}

// eachChild goes in the order of the fields. It uses Go's reflection, as protobuf's takes several times as long.
func eachChild(message proto.Message, visit func(proto.Message)) {
	value := reflect.ValueOf(message)
	if value.IsNil() {
		return
	}
	value = value.Elem()
	for _, i := range messageFields(value.Type()) {
		switch field := value.Field(i); {
		case field.IsNil():
		case field.Kind() == reflect.Slice:
			for j := range field.Len() {
				visit(field.Index(j).Interface().(proto.Message))
			}
		case field.Kind() == reflect.Interface: // A oneof holds a struct with one field.
			visit(field.Elem().Elem().Field(0).Interface().(proto.Message))
		default:
			visit(field.Interface().(proto.Message))
		}
	}
}

var messageFieldsByType sync.Map

// messageFields returns the positions of a struct's fields that hold messages.
func messageFields(t reflect.Type) []int {
	if known, ok := messageFieldsByType.Load(t); ok {
		return known.([]int)
	}
	var positions []int
	for field := range t.Fields() {
		held := field.Type
		if held.Kind() == reflect.Slice {
			held = held.Elem()
		}
		if field.IsExported() && (held.Kind() == reflect.Pointer || held.Kind() == reflect.Interface) {
			positions = append(positions, field.Index[0])
		}
	}
	messageFieldsByType.Store(t, positions)
	return positions
}

// Conjuncts returns the terms of a condition that is a chain of ANDs.
func Conjuncts(condition *pg.Node) []*pg.Node {
	if condition == nil {
		return nil
	}
	and := condition.GetBoolExpr()
	if and.GetBoolop() != pg.BoolExprType_AND_EXPR {
		return []*pg.Node{condition}
	}
	var terms []*pg.Node
	for _, arg := range and.GetArgs() {
		terms = append(terms, Conjuncts(arg)...)
	}
	return terms
}

// And undoes Conjuncts.
func And(terms []*pg.Node) *pg.Node {
	switch len(terms) {
	case 0:
		return nil
	case 1:
		return terms[0]
	}
	return pg.MakeBoolExprNode(pg.BoolExprType_AND_EXPR, terms, -1)
}

// SelectNode wraps a SELECT.
func SelectNode(stmt *pg.SelectStmt) *pg.Node {
	return &pg.Node{Node: &pg.Node_SelectStmt{SelectStmt: stmt}}
}

// IsSetOperation reports whether a SELECT is a UNION, INTERSECT or EXCEPT.
func IsSetOperation(stmt *pg.SelectStmt) bool { return stmt.GetLarg() != nil }
