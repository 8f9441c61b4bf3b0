package planner

import (
	"errors"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// A Statement is one statement of a query string. Planning never changes it.
type Statement struct {
	// Start and End are offsets in bytes.
	Start, End int
	source     string
	node       *pg.Node
}

// Parse reads a query string. An error need not mean that Postgres will find one.
func Parse(sql string) ([]Statement, error) {
	if obstacle := Skim(sql, &catalog.Directory{}).Obstacle(); obstacle != nil {
		return nil, obstacle
	}
	parsed, err := pg.Parse(sql)
	if err != nil {
		return nil, err
	}
	statements := make([]Statement, len(parsed.GetStmts()))
	for i, raw := range parsed.GetStmts() {
		statements[i] = Statement{Start: int(raw.GetStmtLocation()), End: len(sql), source: sql, node: raw.GetStmt()}
		if raw.GetStmtLen() > 0 {
			statements[i].End = statements[i].Start + int(raw.GetStmtLen())
		}
	}
	return statements, nil
}

// ParseOne reads a statement. If preparedAs is set, it is the one that the query string prepares under that name.
func ParseOne(sql, preparedAs string) (Statement, error) {
	if preparedAs != "" {
		if body := preparedBody(preparedAs, &Prepared{SQL: sql}); body != nil {
			return Statement{End: len(sql), source: sql, node: body}, nil
		}
		return Statement{}, errors.New("its PREPARE cannot be found")
	}
	statements, err := Parse(sql)
	if err != nil {
		return Statement{}, err
	} else if len(statements) != 1 {
		return Statement{}, errors.New("it is not one statement")
	}
	return statements[0], nil
}

// Begins reports whether the statement is BEGIN or START TRANSACTION.
func (s Statement) Begins() bool {
	kind := s.node.GetTransactionStmt().GetKind()
	return kind == pg.TransactionStmtKind_TRANS_STMT_BEGIN || kind == pg.TransactionStmtKind_TRANS_STMT_START
}

// Commits reports whether the statement is COMMIT.
func (s Statement) Commits() bool {
	return s.node.GetTransactionStmt().GetKind() == pg.TransactionStmtKind_TRANS_STMT_COMMIT
}

// Prepares reports whether the statement is PREPARE TRANSACTION.
func (s Statement) Prepares() bool {
	return s.node.GetTransactionStmt().GetKind() == pg.TransactionStmtKind_TRANS_STMT_PREPARE
}

// Ends reports whether the statement ends a transaction, and starts no other.
func (s Statement) Ends() bool {
	stmt := s.node.GetTransactionStmt()
	return !stmt.GetChain() && (s.Commits() || s.Prepares() || stmt.GetKind() == pg.TransactionStmtKind_TRANS_STMT_ROLLBACK)
}

// NeedsBlock reports whether the statement is an error outside a transaction block.
func (s Statement) NeedsBlock() bool {
	stmt := s.node.GetTransactionStmt()
	return stmt.GetChain() || stmt.GetSavepointName() != ""
}

// DeclaresInBlock reports whether the statement declares a cursor that lasts only as long as its transaction block.
func (s Statement) DeclaresInBlock() bool {
	const withHold = 0x20
	declare := s.node.GetDeclareCursorStmt()
	return declare != nil && declare.GetOptions()&withHold == 0
}
