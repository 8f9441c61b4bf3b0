package cold

import (
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// stubColumn is the column of a stub view that identifies each stub.
const stubColumn = `"hybrid stub"`

func tableName(table *catalog.Relation) string {
	return syntax.Quote(table.Schema) + "." + syntax.Quote(table.Name)
}

func stubView(table *catalog.Relation) string {
	return fmt.Sprintf("hybrid_session.stubs_%d", table.Hybrid.ID)
}

func tableItem(table *catalog.Relation, withChildren bool) *pg.Node {
	return &pg.Node{Node: &pg.Node_RangeVar{RangeVar: &pg.RangeVar{
		Schemaname: table.Schema, Relname: table.Name, Inh: withChildren, Relpersistence: "p",
	}}}
}

// stubQuery selects the stubs that meet some conditions.
func stubQuery(table *catalog.Relation, conditions []*pg.Node) *pg.SelectStmt {
	query := syntax.Fill(fmt.Sprintf("SELECT %s FROM %s", stubColumn, stubView(table)))
	query.WhereClause = syntax.And(conditions)
	return query
}

func selectsAll(stubs *pg.SelectStmt) bool { return stubs.GetWhereClause() == nil }

func stubArray(stubs *pg.SelectStmt) *pg.Node {
	return syntax.Subquery(pg.SubLinkType_ARRAY_SUBLINK, nil, stubs)
}

// topStubs selects the stubs among the first rows in some order, resident ones counted.
func topStubs(table *catalog.Relation, conditions, order []*pg.Node, limit *pg.Node) *pg.SelectStmt {
	var columns strings.Builder
	for _, name := range table.Stubs.Columns {
		columns.WriteString(syntax.Quote(name) + ", ")
	}
	query := syntax.Fill(fmt.Sprintf(`
		SELECT %[1]s FROM (
			SELECT %[1]s FROM (
				(SELECT %[2]s NULL::pg_catalog.tid AS %[1]s FROM %[3]s LIMIT $1) UNION ALL (SELECT %[2]s %[1]s FROM %[4]s LIMIT $1)
			) whole LIMIT $1
		) top WHERE %[1]s IS NOT NULL`, stubColumn, columns.String(), tableName(table), stubView(table)), limit)
	top := query.GetFromClause()[0].GetRangeSubselect().GetSubquery().GetSelectStmt()
	top.SortClause = order
	// Postgres would not take the order of a union down to the index behind the view.
	union := top.GetFromClause()[0].GetRangeSubselect().GetSubquery().GetSelectStmt()
	for _, arm := range []*pg.SelectStmt{union.GetLarg(), union.GetRarg()} {
		arm.WhereClause, arm.SortClause = syntax.And(conditions), order
	}
	return query
}

// coldRows is a call for the rows of some stubs. The template that holds it has their array as $1.
func coldRows(table *catalog.Relation, stubs *pg.SelectStmt) string {
	if selectsAll(stubs) {
		return fmt.Sprintf("hybrid_session.cold_rows(NULL::%s, %d)", tableName(table), table.Hybrid.ID)
	}
	return fmt.Sprintf("hybrid_session.cold_rows(NULL::%s, %d, $1)", tableName(table), table.Hybrid.ID)
}

// filteredStubs narrows some stubs by conditions that only their rows can answer.
func filteredStubs(table *catalog.Relation, stubs *pg.SelectStmt, conditions []*pg.Node) *pg.SelectStmt {
	return syntax.Fill(fmt.Sprintf(`SELECT %[1]s FROM (SELECT stub AS %[1]s, (fields).* FROM %[2]s) cold WHERE $2`, stubColumn, coldRows(table, stubs)),
		stubArray(stubs), syntax.And(conditions))
}

// allRows selects the head and the rows of some stubs. If the stubs have every used column, it leaves the lake alone.
func allRows(table *catalog.Relation, used map[string]bool, stubs *pg.SelectStmt) (rows *pg.SelectStmt, fetches bool) {
	var heads, casts []string
	fetches = used == nil
	for _, column := range table.Columns {
		if name := syntax.Quote(column.Name); used[column.Name] {
			heads, casts = append(heads, name), append(casts, name+"::"+column.Declared)
			fetches = fetches || !slices.Contains(table.Stubs.Columns, column.Name)
		}
	}
	if fetches {
		return syntax.Fill(fmt.Sprintf("SELECT * FROM %s UNION ALL SELECT (fields).* FROM %s", tableName(table), coldRows(table, stubs)), stubArray(stubs)), true
	}
	return syntax.Fill(fmt.Sprintf("SELECT %s FROM %s UNION ALL SELECT %s FROM %s",
		strings.Join(heads, ", "), tableName(table), strings.Join(casts, ", "), stubView(table))), false
}

func loadQuery(table *catalog.Relation, stubs *pg.Node) *pg.SelectStmt {
	return syntax.Fill(fmt.Sprintf("SELECT hybrid_session.load(%d, $1)", table.Hybrid.ID), stubs)
}
