package planner

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// copyByQuery turns COPY table TO, which Postgres does not plan, into the COPY of a query, if the table has stubs.
func (p *planning) copyByQuery(stmt *pg.CopyStmt) bool {
	table := p.relation(stmt.GetRelation())
	if table == nil || (table.Stubs == nil && (table.Hybrid == nil || !p.elsewhere())) {
		return false
	}
	names := syntax.Names(stmt.GetAttlist())
	if len(slices.Compact(slices.Sorted(slices.Values(names)))) < len(names) {
		return false // Postgres refuses it.
	}
	for _, column := range table.Columns {
		if column.Generated && slices.Contains(names, column.Name) {
			return false // Postgres refuses it.
		}
		if len(stmt.GetAttlist()) == 0 && !column.Generated {
			names = append(names, column.Name)
		}
	}
	var columns []*pg.Node
	for _, name := range names {
		columns = append(columns, syntax.Column(name))
	}
	stmt.Query = syntax.SelectNode(syntax.Select(columns, &pg.Node{Node: &pg.Node_RangeVar{RangeVar: stmt.GetRelation()}}, nil))
	stmt.Relation, stmt.Attlist = nil, nil
	return true
}

// printCopy prints what a COPY reads or writes, and keeps the client's text from TO or FROM on, since the library
// misprints several options.
func (s Statement) printCopy(stmt *pg.CopyStmt) (string, error) {
	rest, depth := skipSpace(s.source[s.Start:s.End]), 0
	for previous := (token{}); rest != ""; {
		next, after := cutToken(rest, true)
		if depth == 0 && previous != (token{punctuation, "."}) && (next == token{word, "to"} || next == token{word, "from"}) {
			break
		}
		switch {
		case next == token{punctuation, "("}:
			depth++
		case next == token{punctuation, ")"}:
			depth--
		case depth == 0 && next == token{word, "binary"}: // This option alone comes first.
			return syntax.PrintStatement(&pg.Node{Node: &pg.Node_CopyStmt{CopyStmt: stmt}})
		}
		previous, rest = next, skipSpace(after)
	}
	head := &pg.CopyStmt{Relation: stmt.GetRelation(), Attlist: stmt.GetAttlist(), Query: stmt.GetQuery()}
	sql, err := syntax.PrintStatement(&pg.Node{Node: &pg.Node_CopyStmt{CopyStmt: head}})
	return strings.TrimSuffix(sql, "TO STDOUT") + rest, err
}
