package syntax

import (
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Walk calls visit for each Node below root, parents first, and skips the children of one for which it returns false.
// A visit may replace its node's content.
func Walk(root proto.Message, visit func(*pg.Node) bool) {
	eachChild(root.ProtoReflect(), func(child protoreflect.Message) {
		if node, ok := child.Interface().(*pg.Node); !ok || visit(node) {
			Walk(child.Interface(), visit)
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

// eachChild goes in the order of the fields. Range does not, which would make translations differ between builds.
func eachChild(message protoreflect.Message, visit func(protoreflect.Message)) {
	fields := message.Descriptor().Fields()
	if _, isNode := message.Interface().(*pg.Node); isNode {
		if field := message.WhichOneof(message.Descriptor().Oneofs().Get(0)); field != nil {
			visit(message.Get(field).Message())
		}
		return
	}
	for i := range fields.Len() {
		switch field := fields.Get(i); {
		case field.Message() == nil || !message.Has(field):
		case field.IsList():
			for list, j := message.Get(field).List(), 0; j < list.Len(); j++ {
				visit(list.Get(j).Message())
			}
		default:
			visit(message.Get(field).Message())
		}
	}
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
