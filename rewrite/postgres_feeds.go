package rewrite

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// WithFeeds returns a SELECT that has the proxy run a translation's scans, under the statement's own snapshot, and then
// finishes over their rows. Given a fallback, it returns that query's rows instead if the engine does not serve.
// Required says that Postgres's own reasons not to ask the engine are errors.
func WithFeeds(t *Translation, scanID int64, required bool, fallback *pg.SelectStmt) (*pg.SelectStmt, error) {
	finish, err := syntax.Parse(t.Finish)
	if err != nil {
		return nil, err
	}
	columns := map[int64][]string{}
	var sql strings.Builder
	for i, scan := range t.Scans {
		for _, input := range scan.Inputs {
			names := append([]string{}, columns[input.Table.ID]...) // With none, JSON must still have an array.
			for _, position := range input.Columns {
				names = append(names, input.Table.Columns[position].Name)
			}
			columns[input.Table.ID] = names
		}
		fmt.Fprintf(&sql, ", %s AS MATERIALIZED (SELECT fields FROM hybrid_session.feed(%d, %d) WHERE (TABLE hybrid_scan))", FeedName(i), scanID, i)
	}
	inputs, err := json.Marshal(columns)
	if err != nil {
		return nil, err
	}
	sql.WriteString(" SELECT * FROM finished")
	if fallback != nil {
		sql.WriteString(" WHERE (TABLE hybrid_scan) UNION ALL SELECT * FROM original WHERE NOT (TABLE hybrid_scan)")
	}
	stmt := syntax.Fill(fmt.Sprintf("WITH hybrid_scan AS MATERIALIZED (SELECT hybrid_session.scan(%d, $1, %t))%s", scanID, required, sql.String()),
		pg.MakeAConstStrNode(string(inputs), -1))
	if fallback == nil {
		stmt.FromClause[0] = syntax.Derived(finish, &pg.Alias{Aliasname: "finished"})
		return stmt, nil
	}
	stmt.Larg.FromClause[0] = syntax.Derived(finish, &pg.Alias{Aliasname: "finished"})
	stmt.Rarg.FromClause[0] = syntax.Derived(fallback, &pg.Alias{Aliasname: "original"})
	return stmt, nil
}

// KeepUntyped is for a query that stands in for an INSERT's SELECT, which has so many columns. A quoted literal or a
// NULL in that select list takes the type of the table's column, but would be text if it came from a subquery.
func KeepUntyped(query, original *pg.SelectStmt, width int) (*pg.SelectStmt, error) {
	isStar := func(target *pg.Node) bool {
		value := target.GetResTarget().GetVal()
		return syntax.IsStar(value) || slices.ContainsFunc(value.GetAIndirection().GetIndirection(), func(n *pg.Node) bool { return n.GetAStar() != nil })
	}
	alias, outputs := &pg.Alias{Aliasname: "typed"}, make([]*pg.Node, width)
	for i := range outputs {
		name := fmt.Sprintf("c%d", i)
		alias.Colnames, outputs[i] = append(alias.Colnames, pg.MakeStrNode(name)), syntax.Column(name)
	}
	targets := original.GetTargetList()
	for i, target := range targets {
		switch value := target.GetResTarget().GetVal(); {
		case !value.GetAConst().GetIsnull() && value.GetAConst().GetSval() == nil:
		case !slices.ContainsFunc(targets[:i], isStar):
			outputs[i] = value
		case !slices.ContainsFunc(targets[i:], isStar):
			outputs[width-len(targets)+i] = value
		default:
			return nil, errors.New("a constant between two * in its select list has no type")
		}
	}
	return syntax.Select(outputs, syntax.Derived(query, alias), nil), nil
}
