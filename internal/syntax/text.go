package syntax

import (
	"errors"
	"fmt"
	"strings"
	"sync"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Quote quotes an identifier.
func Quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// Parse reads one SELECT.
func Parse(sql string) (*pg.SelectStmt, error) {
	parsed, err := pg.Parse(sql)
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

// PrintStatement writes a statement. The library leaves out some brackets that matter, so the text must parse to the
// same tree.
func PrintStatement(stmt *pg.Node) (string, error) {
	sql, err := pg.Deparse(&pg.ParseResult{Version: treeVersion(), Stmts: []*pg.RawStmt{{Stmt: stmt}}})
	if err != nil {
		return "", fmt.Errorf("the statement cannot be written back as SQL: %w", err)
	}
	if again, err := pg.Parse(sql); err != nil || len(again.GetStmts()) != 1 || !Same(stmt, again.GetStmts()[0].GetStmt()) {
		return "", errors.New("the statement cannot be written back as SQL without a change of meaning")
	}
	return sql, nil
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
	normalize(a.ProtoReflect())
	normalize(b.ProtoReflect())
	return proto.Equal(a, b)
}

func normalize(message protoreflect.Message) {
	eachChild(message, normalize)
	if location := message.Descriptor().Fields().ByName("location"); location != nil {
		message.Clear(location)
	}
	switch m := message.Interface().(type) {
	case *pg.FuncCall:
		m.Funcformat = pg.CoercionForm_COERCE_EXPLICIT_CALL
	case *pg.BoolExpr:
		if first := m.GetArgs()[0].GetBoolExpr(); first.GetBoolop() == m.GetBoolop() && len(m.GetArgs()) > 1 {
			m.Args = append(first.GetArgs(), m.GetArgs()[1:]...)
		}
	}
}
