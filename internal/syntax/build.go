package syntax

import (
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
)

// All returns every part of a tree that has the given type, whether or not a Node wraps it.
func All[Part proto.Message](root proto.Message) (parts []Part) {
	var visit func(proto.Message)
	visit = func(message proto.Message) {
		if part, ok := message.(Part); ok {
			parts = append(parts, part)
		}
		eachChild(message, visit)
	}
	visit(root)
	return parts
}

// Fill reads a SELECT of our own, and puts a copy of the first expression in place of $1, and so on.
// A template that does not parse is a fault in the program.
func Fill(template string, expressions ...*pg.Node) *pg.SelectStmt {
	stmt, err := Parse(template)
	if err != nil {
		panic(err)
	}
	Walk(stmt, func(node *pg.Node) bool {
		hole := node.GetParamRef()
		if hole != nil {
			node.Node = proto.CloneOf(expressions[hole.GetNumber()-1]).GetNode()
		}
		return hole == nil
	})
	return stmt
}

// FillExpr is Fill for an expression.
func FillExpr(template string, expressions ...*pg.Node) *pg.Node {
	return Fill("SELECT "+template, expressions...).GetTargetList()[0].GetResTarget().GetVal()
}

// Column returns an unqualified reference to a column.
func Column(name string) *pg.Node {
	return pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(name)}, -1)
}

// Select returns SELECT targets FROM item WHERE conditions.
func Select(targets []*pg.Node, item *pg.Node, conditions []*pg.Node) *pg.SelectStmt {
	stmt := &pg.SelectStmt{
		FromClause: []*pg.Node{item}, WhereClause: And(conditions),
		LimitOption: pg.LimitOption_LIMIT_OPTION_DEFAULT, Op: pg.SetOperation_SETOP_NONE,
	}
	for _, target := range targets {
		stmt.TargetList = append(stmt.TargetList, pg.MakeResTargetNodeWithVal(target, -1))
	}
	return stmt
}

// Derived returns a FROM item that reads a query.
func Derived(query *pg.SelectStmt, alias *pg.Alias) *pg.Node {
	return &pg.Node{Node: &pg.Node_RangeSubselect{RangeSubselect: &pg.RangeSubselect{Subquery: SelectNode(query), Alias: alias}}}
}

// Subquery returns a query as an expression of some kind: EXISTS, ARRAY and so on. Only IN has a left side.
func Subquery(kind pg.SubLinkType, left *pg.Node, query *pg.SelectStmt) *pg.Node {
	return &pg.Node{Node: &pg.Node_SubLink{SubLink: &pg.SubLink{SubLinkType: kind, Testexpr: left, Subselect: SelectNode(query)}}}
}

// Row returns its one argument, or several in brackets.
func Row(fields []*pg.Node) *pg.Node {
	if len(fields) == 1 {
		return fields[0]
	}
	return &pg.Node{Node: &pg.Node_RowExpr{RowExpr: &pg.RowExpr{Args: fields, RowFormat: pg.CoercionForm_COERCE_IMPLICIT_CAST}}}
}
