package bind

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// IsConstant reports whether a node is an expression with one value for the whole statement.
func (b *Binder) IsConstant(node *pg.Node) bool {
	switch node.GetNode().(type) {
	case *pg.Node_List, *pg.Node_CaseWhen, *pg.Node_String_, *pg.Node_Integer:
		return false
	}
	return !syntax.Any(b.varies, node)
}

func (b *Binder) varies(node *pg.Node) bool {
	switch node.GetNode().(type) {
	case *pg.Node_FuncCall, *pg.Node_AExpr:
		return !b.IsPure(node)
	case *pg.Node_AConst, *pg.Node_ParamRef, *pg.Node_TypeCast, *pg.Node_SqlvalueFunction, *pg.Node_BoolExpr,
		*pg.Node_CaseExpr, *pg.Node_CaseWhen, *pg.Node_CoalesceExpr, *pg.Node_MinMaxExpr, *pg.Node_NullTest,
		*pg.Node_BooleanTest, *pg.Node_AArrayExpr, *pg.Node_List, *pg.Node_String_, *pg.Node_Integer:
		return false
	}
	return true
}

var plainNumber = regexp.MustCompile(`^-?\d+(\.\d+)?$`)

// constant returns a literal, with Postgres's value and type unless the statement plainly spells them out.
func (b *Binder) constant(node *pg.Node) (*tree.Expr, error) {
	if e := spelledOut(node.GetAConst()); e != nil {
		return e, nil
	}
	source, err := syntax.PrintExpr(node)
	if err != nil {
		return nil, err
	}
	source = "(" + source + ")"
	value, _ := b.Ask(source)
	if number := int(node.GetParamRef().GetNumber()); number > 0 && number <= len(b.Parameters) {
		return tree.Literal(tree.Of(b.Parameters[number-1].OID), value, source), nil
	}
	answer, _ := b.Ask("pg_catalog.pg_typeof(" + source + ")::pg_catalog.oid")
	oid, err := strconv.ParseUint(answer.Text, 10, 32)
	if err != nil {
		return nil, allow.Refuse("the constant %s", source)
	}
	return tree.Literal(tree.Of(uint32(oid)), value, source), nil
}

func spelledOut(literal *pg.A_Const) *tree.Expr {
	if literal.GetIsnull() {
		return tree.Null(tree.Of(tree.Unknown))
	}
	switch v := literal.GetVal().(type) {
	case *pg.A_Const_Ival:
		return tree.Int(int(v.Ival.GetIval()))
	case *pg.A_Const_Sval:
		return tree.String(v.Sval.GetSval()).As(tree.Of(tree.Unknown))
	case *pg.A_Const_Boolval:
		text := strconv.FormatBool(v.Boolval.GetBoolval())
		return tree.Literal(tree.Of(tree.Bool), catalog.Value{Text: text}, text)
	case *pg.A_Const_Fval:
		if text := v.Fval.GetFval(); plainNumber.MatchString(text) && strings.Contains(text, ".") {
			return tree.Literal(tree.Of(tree.Numeric), catalog.Value{Text: text}, "("+text+")")
		}
	}
	return nil
}

// elements takes apart a constant array of one dimension. A quoted literal is an array of what it is compared with.
func (b *Binder) elements(array *tree.Expr, compared tree.Type) ([]*tree.Expr, error) {
	refusal := allow.Refuse("ANY or ALL over an array that varies, is NULL or has several dimensions")
	if array.Constant == nil || array.IsNull() {
		return nil, refusal
	}
	types, value, source := pgtype.NewMap(), array.Constant.Value, array.Constant.Source
	element := tree.Of(compared.OID)
	if known, ok := types.TypeForOID(array.Type.OID); ok && array.Type.OID != tree.Unknown {
		codec, isArray := known.Codec.(*pgtype.ArrayCodec)
		if !isArray {
			return nil, refusal
		}
		element = tree.Of(codec.ElementType.OID)
	} else if array.Type.OID != tree.Unknown || compared.Name() == "" {
		return nil, refusal
	} else {
		source = "CAST(" + source + " AS pg_catalog." + compared.Name() + "[])"
		if value, ok = b.Ask(source); !ok {
			return nil, nil
		}
	}
	var parsed pgtype.Array[pgtype.Text]
	if element.Name() == "" {
		return nil, allow.Refuse("ANY or ALL over an array of %s", element)
	}
	if types.Scan(pgtype.TextArrayOID, pgtype.TextFormatCode, []byte(value.Text), &parsed) != nil || len(parsed.Dims) > 1 {
		return nil, refusal
	}
	list := make([]*tree.Expr, len(parsed.Elements))
	for i, item := range parsed.Elements {
		// An element is spelled out, since a subscript would repeat the whole array for each.
		source := "NULL"
		if item.Valid {
			source = "CAST(" + tree.PostgresString(item.String) + " AS pg_catalog." + element.Name() + ")"
		}
		list[i] = tree.Literal(element, catalog.Value{Text: item.String, Null: !item.Valid}, source)
	}
	return list, nil
}

// A functionKind is the worst that any function of some name can be.
type functionKind string

const (
	pure        functionKind = "1"
	impure      functionKind = "2" // Volatile, or returns a set.
	aggregating functionKind = "3"
)

const functionKindSQL = `SELECT COALESCE(pg_catalog.max(CASE WHEN prokind OPERATOR(pg_catalog.=) 'a' THEN 3` +
	` WHEN proretset OR provolatile OPERATOR(pg_catalog.=) 'v' THEN 2 ELSE 1 END), 1)` +
	` FROM pg_catalog.pg_proc WHERE proname OPERATOR(pg_catalog.=) $1`

// pureNames spares a round trip for common functions that are not on the allow-list.
var pureNames = []string{"now", "concat", "like_escape", "to_date", "make_interval", "current_setting", "num_nulls"}

func (b *Binder) functionKind(call *pg.FuncCall) functionKind {
	name, builtin := b.builtin(call.GetFuncname())
	_, hasRecipe := allow.Recipes[name]
	switch {
	case call.GetOver() != nil:
		return impure
	case builtin && (allow.IsAggregate(name) || hasRecipe):
		return aggregating
	case builtin && (allow.Knows(name) || slices.Contains(pureNames, name)):
		return pure
	}
	answer, _ := b.askQuery(functionKindSQL, tree.PostgresString(name))
	return functionKind(answer.Text)
}

// IsAggregate reports whether a node calls an aggregate of its query's rows, or may do so.
func (b *Binder) IsAggregate(node *pg.Node) bool {
	switch n := node.GetNode().(type) {
	case *pg.Node_FuncCall:
		return b.functionKind(n.FuncCall) == aggregating
	case *pg.Node_JsonArrayAgg, *pg.Node_JsonObjectAgg, *pg.Node_GroupingFunc:
		return true
	}
	return false
}

// IsPure reports whether a node, its children aside, gives one value that depends only on theirs.
func (b *Binder) IsPure(node *pg.Node) bool {
	switch n := node.GetNode().(type) {
	case *pg.Node_FuncCall:
		return b.functionKind(n.FuncCall) == pure
	case *pg.Node_AExpr:
		_, builtin := b.builtin(n.AExpr.GetName())
		return builtin
	}
	return !b.IsAggregate(node)
}
