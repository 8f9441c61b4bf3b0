package syntax

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
)

// Quote quotes an identifier.
func Quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// QuoteText quotes a value in the one way that standard_conforming_strings has no bearing on.
func QuoteText(text string) string {
	return "E'" + strings.NewReplacer(`\`, `\\`, "'", "''").Replace(text) + "'"
}

// Parse reads one SELECT.
func Parse(sql string) (*pg.SelectStmt, error) {
	parsed, err := pg.Parse(MendCycleMarks(sql))
	if err != nil {
		return nil, fmt.Errorf("cannot read back %q: %w", sql, err)
	}
	return parsed.GetStmts()[0].GetStmt().GetSelectStmt(), nil
}

// ParseExpr reads one expression.
func ParseExpr(sql string) (*pg.Node, error) {
	stmt, err := Parse("SELECT " + sql)
	if err != nil {
		return nil, err
	}
	return stmt.GetTargetList()[0].GetResTarget().GetVal(), nil
}

// treeVersion is that of the library's syntax trees, which it does not export.
var treeVersion = sync.OnceValue(func() int32 {
	empty, _ := pg.Parse("")
	return empty.GetVersion()
})

// Print writes a SELECT.
func Print(stmt *pg.SelectStmt) (string, error) { return PrintStatement(SelectNode(stmt)) }

// PrintStatement writes a statement. The library leaves out some brackets and quotes that matter, so the text must parse
// to the same tree. If it does not, they are put in for it.
func PrintStatement(stmt *pg.Node) (string, error) {
	sql, err := deparse(stmt)
	if err != nil || parsesTo(sql, stmt) {
		return sql, err
	}
	if sql, err = deparseCarefully(stmt); err != nil || !parsesTo(sql, stmt) {
		return "", errors.New("the statement cannot be written back as SQL without a change of meaning")
	}
	return sql, nil
}

func deparse(stmt *pg.Node) (string, error) {
	sql, err := pg.Deparse(&pg.ParseResult{Version: treeVersion(), Stmts: []*pg.RawStmt{{Stmt: stmt}}})
	if err != nil {
		return "", fmt.Errorf("the statement cannot be written back as SQL: %w", err)
	}
	return MendCycleMarks(sql), nil
}

func parsesTo(sql string, stmt *pg.Node) bool {
	parsed, err := pg.Parse(sql)
	return err == nil && len(parsed.GetStmts()) == 1 && Same(stmt, parsed.GetStmts()[0].GetStmt())
}

// deparseCarefully gets brackets by making a node the argument of a function, and taking that function's name out of the text.
func deparseCarefully(stmt *pg.Node) (string, error) {
	const function = "hybrid_brackets"
	stmt = proto.CloneOf(stmt)
	quoteRawNames(stmt)
	for _, node := range All[*pg.Node](stmt) {
		for _, part := range needingBrackets(node) {
			inner := []*pg.Node{{Node: part.GetNode()}}
			part.Node = pg.MakeFuncCallNode([]*pg.Node{pg.MakeStrNode(function)}, inner, -1).GetNode()
		}
	}
	sql, err := deparse(stmt)
	return strings.ReplaceAll(sql, function+"(", "("), err
}

// quoteRawNames quotes the names that the library prints as they are.
func quoteRawNames(stmt *pg.Node) {
	for _, window := range All[*pg.WindowDef](stmt) {
		if window.GetName() != "" {
			window.Name = Quote(window.GetName())
		}
	}
	for _, argument := range All[*pg.NamedArgExpr](stmt) {
		argument.Name = Quote(argument.GetName())
	}
	for _, join := range All[*pg.JoinExpr](stmt) {
		if alias := join.GetJoinUsingAlias(); alias != nil {
			alias.Aliasname = Quote(alias.GetAliasname())
		}
	}
}

// needingBrackets returns the node itself or the parts of it that the library may misprint without brackets.
func needingBrackets(node *pg.Node) []*pg.Node {
	switch cast := node.GetTypeCast(); {
	case isOperation(node):
		return []*pg.Node{node}
	case node.GetAIndirection() != nil:
		return []*pg.Node{node.GetAIndirection().GetArg()}
	case slices.Equal(Names(cast.GetTypeName().GetNames()), []string{"pg_catalog", "bool"}): // It prints 't'::boolean as true.
		return []*pg.Node{cast.GetArg()}
	}
	return nil
}

func isOperation(node *pg.Node) bool {
	switch n := node.GetNode().(type) {
	case *pg.Node_AExpr, *pg.Node_BoolExpr, *pg.Node_NullTest, *pg.Node_BooleanTest, *pg.Node_CollateClause, *pg.Node_CaseExpr, *pg.Node_AArrayExpr:
		return true
	case *pg.Node_SubLink:
		return n.SubLink.GetTestexpr() != nil
	case *pg.Node_FuncCall:
		return n.FuncCall.GetFuncformat() == pg.CoercionForm_COERCE_SQL_SYNTAX && Last(n.FuncCall.GetFuncname()) == "timezone"
	}
	return false
}

// PrintExpr writes an expression.
func PrintExpr(node *pg.Node) (string, error) {
	sql, err := Print(&pg.SelectStmt{
		TargetList:  []*pg.Node{pg.MakeResTargetNodeWithVal(node, -1)},
		LimitOption: pg.LimitOption_LIMIT_OPTION_DEFAULT,
		Op:          pg.SetOperation_SETOP_NONE,
	})
	return strings.TrimPrefix(sql, "SELECT "), err
}

// Same reports whether two trees differ at most in layout.
func Same(a, b *pg.Node) bool {
	a, b = proto.CloneOf(a), proto.CloneOf(b)
	normalize(a)
	normalize(b)
	return proto.Equal(a, b)
}

func normalize(message proto.Message) {
	eachChild(message, normalize)
	if _, located := message.(interface{ GetLocation() int32 }); located {
		reflected := message.ProtoReflect()
		reflected.Clear(reflected.Descriptor().Fields().ByName("location"))
	}
	switch m := message.(type) {
	case *pg.FuncCall:
		m.Funcformat = pg.CoercionForm_COERCE_EXPLICIT_CALL
	case *pg.DeclareCursorStmt:
		const asensitive = 0x10 // It is the default, and is not printed.
		m.Options &^= asensitive
	case *pg.BoolExpr:
		if first := m.GetArgs()[0].GetBoolExpr(); first.GetBoolop() == m.GetBoolop() && len(m.GetArgs()) > 1 {
			m.Args = append(first.GetArgs(), m.GetArgs()[1:]...)
		}
	}
}
