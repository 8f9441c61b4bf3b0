package rewrite

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// A keyType is one that a dimension may be compared with. Its kind is as in catalog.Balance.
type keyType struct {
	oid        uint32
	name, kind string
}

var keyTypes = []keyType{
	{pgtype.Int2OID, "int2", "bigint"}, {pgtype.Int4OID, "int4", "bigint"}, {pgtype.Int8OID, "int8", "bigint"},
	{pgtype.TextOID, "text", "text"}, {pgtype.VarcharOID, "varchar", "text"}, {pgtype.UUIDOID, "uuid", "uuid"},
}

// A summing is a SELECT from one table, which is being matched with its balances.
type summing struct {
	catalog.Facts
	parameters []catalog.Type
	table      *pg.RangeVar
}

// SumFromTotal returns a copy of a SELECT in which a balance's total stands for each sum, and that balance's name.
// If none can it returns nil. Each sum keeps its own query behind the total, which checks the privileges and the
// constants as before, and runs if the total turns out not to serve.
func SumFromTotal(node *pg.Node, facts catalog.Facts, parameters []catalog.Type) (_ *pg.Node, balance string) {
	stmt := node.GetSelectStmt()
	if len(stmt.GetFromClause()) != 1 {
		return nil, ""
	}
	s := summing{Facts: facts, parameters: parameters, table: stmt.GetFromClause()[0].GetRangeVar()}
	relation := facts.Relations[catalog.Name{Schema: s.table.GetSchemaname(), Relation: s.table.GetRelname()}]
	if relation == nil || len(relation.Balances) == 0 || !relation.Readable || relation.RowSecurity || len(s.table.GetAlias().GetColnames()) > 0 {
		return nil, ""
	}
	outer := &pg.SelectStmt{
		TargetList: stmt.GetTargetList(), FromClause: stmt.GetFromClause(), WhereClause: stmt.GetWhereClause(),
		LimitCount: stmt.GetLimitCount(), LimitOffset: stmt.GetLimitOffset(), LimitOption: stmt.GetLimitOption(), Op: stmt.GetOp(),
	}
	if !proto.Equal(outer, stmt) { // It has some other clause.
		return nil, ""
	}
	outer = proto.CloneOf(outer)
	sums := s.sumsIn(outer)
	for _, b := range relation.Balances {
		key, matches := s.keyOf(b, outer.GetWhereClause())
		if !matches || len(sums) == 0 || slices.ContainsFunc(sums, func(sum *pg.Node) bool { return s.summed(sum) != b.Amount }) {
			continue
		}
		for _, target := range outer.GetTargetList() {
			target.GetResTarget().Name = syntax.TargetName(target.GetResTarget())
		}
		for _, sum := range sums {
			rows := syntax.Select([]*pg.Node{sum}, outer.GetFromClause()[0], syntax.Conjuncts(outer.GetWhereClause()))
			sum.Node = syntax.FillExpr("(SELECT COALESCE($1, ARRAY[$2]))[1]",
				s.total(relation, b, key), syntax.Subquery(pg.SubLinkType_EXPR_SUBLINK, nil, rows)).GetNode()
		}
		outer.FromClause, outer.WhereClause = nil, nil
		return syntax.SelectNode(outer), b.Name
	}
	return nil, ""
}

// sumsIn returns the sums in a select list, or nil if anything else in the query may depend on the rows.
func (s summing) sumsIn(stmt *pg.SelectStmt) (sums []*pg.Node) {
	rowless := true
	check := func(node *pg.Node) bool {
		switch n := node.GetNode().(type) {
		case *pg.Node_FuncCall:
			routine, known := s.Routines[syntax.Last(n.FuncCall.GetFuncname())]
			rowless = rowless && known && !routine.Aggregate && !routine.ReturnsSet
		case *pg.Node_ResTarget, *pg.Node_AConst, *pg.Node_ParamRef, *pg.Node_TypeCast, *pg.Node_String_, *pg.Node_List,
			*pg.Node_AExpr, *pg.Node_BoolExpr, *pg.Node_NullTest, *pg.Node_CoalesceExpr, *pg.Node_MinMaxExpr:
		default:
			rowless = false
		}
		return rowless
	}
	syntax.Inspect(check, stmt.GetLimitCount(), stmt.GetLimitOffset())
	syntax.Inspect(func(node *pg.Node) bool {
		if s.summed(node) == "" {
			return check(node)
		}
		sums = append(sums, node)
		return false
	}, stmt.GetTargetList()...)
	if !rowless {
		return nil
	}
	return sums
}

// summed returns the column in a plain call of sum, or nothing.
func (s summing) summed(node *pg.Node) string {
	call := node.GetFuncCall()
	plain := &pg.FuncCall{Funcname: call.GetFuncname(), Args: call.GetArgs(), Funcformat: call.GetFuncformat(), Location: call.GetLocation()}
	if len(call.GetArgs()) != 1 || !s.builtIn(call.GetFuncname(), "sum") || !proto.Equal(plain, call) {
		return ""
	}
	return s.column(call.GetArgs()[0])
}

func (s summing) column(node *pg.Node) string {
	if names := syntax.Names(node.GetColumnRef().GetFields()); len(names) == 2 && names[0] == syntax.RangeName(s.table) {
		return names[1]
	}
	return syntax.BareName(node)
}

func (s summing) builtIn(name []*pg.Node, want string) bool {
	names := syntax.Names(name)
	return slices.Equal(names, []string{"pg_catalog", want}) || (slices.Equal(names, []string{want}) && !slices.Contains(s.Session.Shadowed, want))
}

// keyOf returns the value that a condition gives each dimension, if it does that and nothing else.
func (s summing) keyOf(b catalog.Balance, condition *pg.Node) (key []*pg.Node, matches bool) {
	key = make([]*pg.Node, len(b.Dimensions))
	for _, term := range syntax.Conjuncts(condition) {
		comparison := term.GetAExpr()
		column, value := comparison.GetLexpr(), comparison.GetRexpr()
		if s.column(column) == "" {
			column, value = value, column
		}
		i := slices.Index(b.Dimensions, s.column(column))
		if comparison.GetKind() != pg.A_Expr_Kind_AEXPR_OP || !s.builtIn(comparison.GetName(), "=") || i < 0 || key[i] != nil || !s.isOfKind(value, b.Kinds[i]) {
			return nil, false
		}
		key[i] = value
	}
	return key, !slices.Contains(key, nil)
}

// isOfKind reports whether a value is a constant or a parameter that a dimension of that kind equals if its text does.
func (s summing) isOfKind(value *pg.Node, kind string) bool {
	switch n := value.GetNode().(type) {
	case *pg.Node_AConst:
		_, notWhole := strconv.ParseInt(n.AConst.GetFval().GetFval(), 10, 64) // The grammar takes a large integer for a float.
		return n.AConst.GetSval() != nil || (kind == "bigint" && (n.AConst.GetIval() != nil || notWhole == nil))
	case *pg.Node_ParamRef:
		i := int(n.ParamRef.GetNumber()) - 1
		return i >= 0 && i < len(s.parameters) && (s.parameters[i].OID == pgtype.UnknownOID || // It stands for a quoted literal.
			slices.ContainsFunc(keyTypes, func(t keyType) bool { return t.kind == kind && t.oid == s.parameters[i].OID }))
	case *pg.Node_TypeCast:
		to := n.TypeCast.GetTypeName()
		return s.isOfKind(n.TypeCast.GetArg(), kind) && len(to.GetArrayBounds()) == 0 &&
			slices.ContainsFunc(keyTypes, func(t keyType) bool { return t.kind == kind && s.builtIn(to.GetNames(), t.name) })
	}
	return false
}

// total returns the call of hybrid_session.total. It names the table and the columns, so that it cannot go stale.
func (s summing) total(relation *catalog.Relation, b catalog.Balance, key []*pg.Node) *pg.Node {
	written := quoteName(s.table.GetRelname())
	if schema := s.table.GetSchemaname(); schema != "" {
		written = quoteName(schema) + "." + written
	}
	dimensions, values := make([]string, len(key)), make([]string, len(key))
	for i, name := range b.Dimensions {
		dimensions[i], values[i] = syntax.QuoteText(name), fmt.Sprintf("$%d::pg_catalog.text", i+1)
	}
	return syntax.FillExpr(fmt.Sprintf(
		"hybrid_session.total((SELECT pg_catalog.sum((NULL::%s.%s).%s)), %s, %s, ARRAY[%s]::pg_catalog.text[], ARRAY[%s]::pg_catalog.text[])",
		quoteName(relation.Schema), quoteName(relation.Name), quoteName(b.Amount),
		syntax.QuoteText(written), syntax.QuoteText(b.Amount), strings.Join(dimensions, ", "), strings.Join(values, ", ")), key...)
}
