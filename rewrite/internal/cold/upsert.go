package cold

import (
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// loadConflicts loads the rows that an upsert may meet. A trigger would load them too, but one at a time, and Postgres
// will not update a row that the same statement has put in the table, as the trigger must above READ COMMITTED.
func (a *analysis) loadConflicts(stmt *pg.InsertStmt, level *scope) {
	table := a.Relations[catalog.Name{Schema: stmt.GetRelation().GetSchemaname(), Relation: stmt.GetRelation().GetRelname()}]
	conflict := stmt.GetOnConflictClause()
	if table == nil || table.Stubs == nil || conflict == nil {
		return
	}
	if condition := a.conflictCondition(stmt, table, level); condition != nil {
		a.Loads = append(a.Loads, Load{Table: table, Query: loadQuery(table, stubArray(stubQuery(table, []*pg.Node{condition})))})
	} else if conflict.GetAction() == pg.OnConflictAction_ONCONFLICT_UPDATE && a.Session.Isolation == "repeatable read" {
		a.Loads = append(a.Loads, loadAll(table))
	}
}

// conflictCondition compares the stubs with the new rows, on each part of the key that can be known beforehand.
func (a *analysis) conflictCondition(stmt *pg.InsertStmt, table *catalog.Relation, level *scope) *pg.Node {
	query := stmt.GetSelectStmt().GetSelectStmt()
	if !plainlyReadable(table) || table.AltersInput || query == nil || stmt.GetOverride() == pg.OverridingKind_OVERRIDING_USER_VALUE {
		return nil
	}
	var (
		parts   []*pg.Node
		columns []inputColumn
	)
	for _, part := range conflictKey(stmt.GetOnConflictClause().GetInfer(), table) {
		known := a.deterministic(part)
		var needed []inputColumn
		for _, ref := range syntax.All[*pg.ColumnRef](part) {
			column, given := a.input(stmt, table, syntax.Last(ref.GetFields()))
			needed, known = append(needed, column), known && given && len(ref.GetFields()) == 1
		}
		if known {
			parts, columns = append(parts, part), append(columns, needed...)
		}
	}
	slices.SortFunc(columns, func(x, y inputColumn) int { return x.position - y.position })
	if rows := a.inputRows(query, slices.Compact(columns), level); len(parts) > 0 && rows != nil {
		return syntax.Subquery(pg.SubLinkType_ANY_SUBLINK, syntax.Row(parts), syntax.Select(parts, rows, nil))
	}
	return nil
}

func conflictKey(infer *pg.InferClause, table *catalog.Relation) (parts []*pg.Node) {
	for _, node := range infer.GetIndexElems() {
		if element := node.GetIndexElem(); element.GetExpr() != nil {
			parts = append(parts, element.GetExpr())
		} else {
			parts = append(parts, syntax.Column(element.GetName()))
		}
	}
	for _, index := range table.Indexes {
		for _, column := range index.Columns {
			if index.Name == infer.GetConname() && column != "" {
				parts = append(parts, syntax.Column(column))
			}
		}
	}
	return parts
}

// An inputColumn is a column that an INSERT gives a value, and that value's position in each new row.
type inputColumn struct {
	catalog.Attribute
	position int
}

func (a *analysis) input(stmt *pg.InsertStmt, table *catalog.Relation, name string) (column inputColumn, given bool) {
	column.position = slices.IndexFunc(table.Columns, func(c catalog.Attribute) bool { return c.Name == name })
	if column.position < 0 || !slices.Contains(table.Stubs.Columns, name) {
		return column, false
	}
	column.Attribute = table.Columns[column.position]
	if len(stmt.GetCols()) > 0 {
		column.position = slices.IndexFunc(stmt.GetCols(), func(target *pg.Node) bool {
			return target.GetResTarget().GetName() == name && len(target.GetResTarget().GetIndirection()) == 0
		})
	}
	query := stmt.GetSelectStmt().GetSelectStmt()
	for _, row := range query.GetValuesLists() {
		if cells := row.GetList().GetItems(); column.position < 0 || column.position >= len(cells) || !a.constant(cells[column.position]) {
			return column, false
		}
	}
	// Without a list of columns, a query may give fewer values than the table has columns.
	counted := len(stmt.GetCols()) > 0 || len(query.GetValuesLists()) > 0 || column.position < max(len(query.GetTargetList()), 1)
	return column, column.position >= 0 && !column.Generated && counted
}

// inputRows returns a FROM item with some columns of the new rows, as the table will store them.
func (a *analysis) inputRows(query *pg.SelectStmt, columns []inputColumn, level *scope) *pg.Node {
	if len(columns) == 0 {
		return nil
	}
	alias, casts := &pg.Alias{Aliasname: "given"}, make([]*pg.TypeName, len(columns))
	for i, column := range columns {
		alias.Colnames = append(alias.Colnames, pg.MakeStrNode(column.Name))
		casts[i] = syntax.FillExpr("NULL::" + column.Declared).GetTypeCast().GetTypeName()
	}
	stored := func(value func(position int) *pg.Node) (cells []*pg.Node) {
		for i, column := range columns {
			cells = append(cells, &pg.Node{Node: &pg.Node_TypeCast{TypeCast: &pg.TypeCast{Arg: value(column.position), TypeName: casts[i]}}})
		}
		return cells
	}
	if len(query.GetValuesLists()) > 0 {
		list := syntax.Fill("VALUES (0)")
		list.ValuesLists = nil
		for _, row := range query.GetValuesLists() {
			list.ValuesLists = append(list.ValuesLists, pg.MakeListNode(stored(func(position int) *pg.Node { return row.GetList().GetItems()[position] })))
		}
		return syntax.Derived(list, alias)
	}
	copied, _ := a.copyQuery(query, level)
	if copied == nil {
		return nil
	}
	// Names of our own for the first outputs, which no later one can share.
	name := func(position int) string { return "hybrid " + strconv.Itoa(position) }
	numbered := &pg.Alias{Aliasname: "outputs"}
	for position := range columns[len(columns)-1].position + 1 {
		numbered.Colnames = append(numbered.Colnames, pg.MakeStrNode(name(position)))
	}
	return syntax.Derived(syntax.Select(stored(func(position int) *pg.Node { return syntax.Column(name(position)) }), syntax.Derived(copied, numbered), nil), alias)
}
