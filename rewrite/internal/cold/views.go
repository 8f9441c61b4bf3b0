package cold

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// InlineViews puts each view's query in its place, wherever the session's role could have written that query itself.
// It reports whether it changed anything. Only views whose names pass the test are considered.
func InlineViews(stmt *pg.Node, facts catalog.Facts, considered func(name string) bool) (changed bool) {
	for range maxViewDepth {
		if !inlineOnce(stmt, facts, considered) {
			break
		}
		changed = true
	}
	return changed
}

func inlineOnce(stmt *pg.Node, facts catalog.Facts, considered func(string) bool) (changed bool) {
	if len(syntax.All[*pg.LockingClause](stmt)) > 0 {
		return false
	}
	hidden := cteNames(stmt)
	syntax.Inspect(func(node *pg.Node) bool {
		table := node.GetRangeVar()
		if table == nil || !considered(table.GetRelname()) || (table.GetSchemaname() == "" && slices.Contains(hidden, table.GetRelname())) {
			return node.GetRangeTableSample() == nil
		}
		view := facts.Relations[catalog.Name{Schema: table.GetSchemaname(), Relation: table.GetRelname()}]
		if query := viewQuery(view, facts); query != nil && onlyColumnsUsed(stmt, syntax.RangeName(table), view) {
			node.Node = syntax.Derived(query, &pg.Alias{Aliasname: syntax.RangeName(table), Colnames: table.GetAlias().GetColnames()}).GetNode()
			changed = true
		}
		return false
	}, stmt)
	return changed
}

func cteNames(stmt *pg.Node) (names []string) {
	for _, definition := range syntax.All[*pg.CommonTableExpr](stmt) {
		names = append(names, definition.GetCtename())
	}
	return names
}

// viewQuery returns a view's query with its tables' schemas spelled out, or nil if it must run as its owner.
func viewQuery(view *catalog.Relation, facts catalog.Facts) *pg.SelectStmt {
	if view == nil || view.Stored || view.Definition == "" || !view.Readable || view.Barrier {
		return nil
	}
	query, err := syntax.Parse(view.Definition)
	if err != nil || len(syntax.All[*pg.LockingClause](query)) > 0 {
		return nil
	}
	// Postgres qualifies a table in a view's text if one of the view's own WITH queries has its name.
	own := cteNames(syntax.SelectNode(query))
	for _, table := range syntax.All[*pg.RangeVar](query) {
		if table.GetSchemaname() == "" && slices.Contains(own, table.GetRelname()) {
			if facts.Relations[catalog.Name{Relation: table.GetRelname()}] != nil {
				return nil
			}
			continue
		}
		relation := facts.Relations[catalog.Name{Schema: table.GetSchemaname(), Relation: table.GetRelname()}]
		if relation == nil || !relation.Readable || relation.HasPolicies || (!relation.Stored && relation.Definition == "") {
			return nil
		}
		table.Schemaname = relation.Schema
		facts.Relations[catalog.Name{Schema: relation.Schema, Relation: relation.Name}] = relation
	}
	return query
}

// onlyColumnsUsed reports whether a statement never needs a view's row type, or its name with a schema.
func onlyColumnsUsed(stmt *pg.Node, name string, view *catalog.Relation) bool {
	var expanded []*pg.ColumnRef
	for _, target := range syntax.All[*pg.ResTarget](stmt) {
		expanded = append(expanded, target.GetVal().GetColumnRef())
	}
	return !slices.ContainsFunc(syntax.All[*pg.ColumnRef](stmt), func(ref *pg.ColumnRef) bool {
		names := syntax.Names(ref.GetFields())
		last := names[len(names)-1]
		isColumn := slices.ContainsFunc(view.Columns, func(c catalog.Attribute) bool { return c.Name == last })
		switch {
		case len(names) == 1:
			return last == name && !isColumn
		case names[len(names)-2] != name:
			return false
		}
		return len(names) > 2 || (!isColumn && (last != syntax.Star || !slices.Contains(expanded, ref)))
	})
}
