package syntax

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
)

// Tables returns the names in a statement that stand for relations, and not for WITH queries or items of a FROM clause.
func Tables(root *pg.Node) []*pg.RangeVar {
	others := map[*pg.RangeVar]bool{}
	for _, stmt := range All[withQueries](root) {
		with := stmt.GetWithClause()
		if with == nil {
			continue
		}
		// A WITH query sees those before it, or if it is RECURSIVE all, as the statement does.
		seen := map[*pg.RangeVar][]*pg.Node{}
		for i, cte := range with.GetCtes() {
			for _, table := range All[*pg.RangeVar](cte) {
				seen[table] = with.GetCtes()[:i]
			}
		}
		for _, table := range All[*pg.RangeVar](stmt) {
			visible, inside := seen[table]
			if !inside || with.GetRecursive() {
				visible = with.GetCtes()
			}
			others[table] = others[table] || table.GetSchemaname() == "" &&
				slices.ContainsFunc(visible, func(cte *pg.Node) bool { return cte.GetCommonTableExpr().GetCtename() == table.GetRelname() })
		}
	}
	for _, clause := range All[*pg.LockingClause](root) {
		for _, item := range clause.GetLockedRels() {
			others[item.GetRangeVar()] = true
		}
	}
	for _, target := range Targets(root) {
		others[target] = false
	}
	return slices.DeleteFunc(All[*pg.RangeVar](root), func(table *pg.RangeVar) bool { return others[table] })
}

// withQueries is a SELECT, an INSERT, an UPDATE, a DELETE or a MERGE.
type withQueries interface {
	proto.Message
	GetWithClause() *pg.WithClause
}

// Targets returns the tables that a statement writes to, by DML, COPY FROM or TRUNCATE.
func Targets(root *pg.Node) (targets []*pg.RangeVar) {
	if stmt := root.GetCopyStmt(); stmt.GetIsFrom() {
		targets = append(targets, stmt.GetRelation())
	}
	for _, table := range root.GetTruncateStmt().GetRelations() {
		targets = append(targets, table.GetRangeVar())
	}
	for _, stmt := range All[withQueries](root) {
		if writer, ok := stmt.(interface{ GetRelation() *pg.RangeVar }); ok {
			targets = append(targets, writer.GetRelation())
		}
	}
	return targets
}
