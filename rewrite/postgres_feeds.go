package rewrite

import (
	"encoding/json"
	"fmt"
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

// Retype returns a SELECT of a query's columns, named as the fields are and cast to the types that SQL spells so.
func Retype(query *pg.SelectStmt, fields []Field, types []string) *pg.SelectStmt {
	alias := &pg.Alias{Aliasname: "untyped"}
	targets := make([]string, len(fields))
	for i, field := range fields {
		alias.Colnames = append(alias.Colnames, pg.MakeStrNode(fmt.Sprintf("c%d", i)))
		targets[i] = fmt.Sprintf("c%d::%s AS %s", i, types[i], quoteName(field.Name))
	}
	stmt := syntax.Fill("SELECT " + strings.Join(targets, ", "))
	stmt.FromClause = []*pg.Node{syntax.Derived(query, alias)}
	return stmt
}
