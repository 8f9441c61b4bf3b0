package syntax

import (
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// Star stands for * in what Names returns. No identifier is empty.
const Star = ""

// Names returns the parts of a dotted name, or the names in a list.
func Names(nodes []*pg.Node) []string {
	names := make([]string, len(nodes))
	for i, node := range nodes {
		names[i] = node.GetString_().GetSval()
	}
	return names
}

// Last returns the last part of a dotted name.
func Last(nodes []*pg.Node) string {
	if len(nodes) == 0 {
		return ""
	}
	return nodes[len(nodes)-1].GetString_().GetSval()
}

// BareName returns the name in an unqualified column reference, or nothing if the node is something else.
func BareName(node *pg.Node) string {
	if fields := node.GetColumnRef().GetFields(); len(fields) == 1 {
		return Last(fields)
	}
	return ""
}

// IsStar reports whether a node is * or name.*.
func IsStar(node *pg.Node) bool {
	fields := node.GetColumnRef().GetFields()
	return len(fields) > 0 && fields[len(fields)-1].GetAStar() != nil
}

// RangeName returns the name by which a query refers to a table in its FROM clause.
func RangeName(table *pg.RangeVar) string {
	if alias := table.GetAlias(); alias != nil {
		return alias.GetAliasname()
	}
	return table.GetRelname()
}

// TargetName returns the name that Postgres gives an output column.
func TargetName(target *pg.ResTarget) string {
	if target.GetName() != "" {
		return target.GetName()
	}
	if name, _ := impliedName(target.GetVal()); name != "" {
		return name
	}
	return "?column?"
}

// impliedName returns the name that an expression suggests. A name that is not firm gives way to a cast's.
func impliedName(node *pg.Node) (name string, firm bool) {
	switch n := node.GetNode().(type) {
	case *pg.Node_ColumnRef:
		return Last(n.ColumnRef.GetFields()), true
	case *pg.Node_FuncCall:
		return Last(n.FuncCall.GetFuncname()), true
	case *pg.Node_CollateClause:
		return impliedName(n.CollateClause.GetArg())
	case *pg.Node_AIndirection:
		name, firm = impliedName(n.AIndirection.GetArg())
		for _, field := range Names(n.AIndirection.GetIndirection()) {
			if field != "" {
				name, firm = field, true
			}
		}
		return name, firm
	case *pg.Node_TypeCast:
		return firmOr(n.TypeCast.GetArg(), Last(n.TypeCast.GetTypeName().GetNames()))
	case *pg.Node_CaseExpr:
		return firmOr(n.CaseExpr.GetDefresult(), "case")
	case *pg.Node_SubLink:
		name = subqueryName(n.SubLink)
	default:
		name = keywordName(node)
	}
	return name, name != ""
}

func firmOr(node *pg.Node, otherwise string) (name string, firm bool) {
	if name, firm = impliedName(node); firm {
		return name, true
	}
	return otherwise, false
}

func subqueryName(link *pg.SubLink) string {
	switch link.GetSubLinkType() {
	case pg.SubLinkType_EXISTS_SUBLINK:
		return "exists"
	case pg.SubLinkType_ARRAY_SUBLINK:
		return "array"
	case pg.SubLinkType_EXPR_SUBLINK:
		stmt := link.GetSubselect().GetSelectStmt()
		for IsSetOperation(stmt) {
			stmt = stmt.GetLarg()
		}
		if targets := stmt.GetTargetList(); len(targets) > 0 {
			return TargetName(targets[0].GetResTarget())
		}
		return "column1"
	default:
		return ""
	}
}

// keywordName names the constructs that the grammar knows by a keyword.
func keywordName(node *pg.Node) string {
	keyword := func(constant, prefix, suffix string) string {
		return strings.ToLower(strings.TrimSuffix(strings.TrimPrefix(constant, prefix), suffix))
	}
	switch n := node.GetNode().(type) {
	case *pg.Node_CoalesceExpr:
		return "coalesce"
	case *pg.Node_GroupingFunc:
		return "grouping"
	case *pg.Node_AArrayExpr:
		return "array"
	case *pg.Node_RowExpr:
		return "row"
	case *pg.Node_XmlSerialize:
		return "xmlserialize"
	case *pg.Node_MinMaxExpr:
		return keyword(n.MinMaxExpr.GetOp().String(), "IS_", "")
	case *pg.Node_SqlvalueFunction:
		return keyword(n.SqlvalueFunction.GetOp().String(), "SVFOP_", "_N")
	case *pg.Node_JsonFuncExpr:
		return keyword(n.JsonFuncExpr.GetOp().String(), "", "_OP")
	case *pg.Node_JsonObjectConstructor:
		return "json_object"
	case *pg.Node_JsonArrayConstructor, *pg.Node_JsonArrayQueryConstructor:
		return "json_array"
	case *pg.Node_XmlExpr:
		if n.XmlExpr.GetOp() != pg.XmlExprOp_IS_DOCUMENT {
			return keyword(n.XmlExpr.GetOp().String(), "IS_", "")
		}
	case *pg.Node_AExpr:
		if n.AExpr.GetKind() == pg.A_Expr_Kind_AEXPR_NULLIF {
			return "nullif"
		}
	}
	return ""
}
