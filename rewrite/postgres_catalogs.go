package rewrite

import (
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// Conditions that the proxy's own objects fail, with a place for the column.
const (
	notOurSchema  = `%s OPERATOR(pg_catalog.!~) '^hybrid(_session|_store|_catalog|_branch_[0-9]+_[0-9]+)?$'`
	notInOurs     = `%s OPERATOR(pg_catalog.<>) ALL (ARRAY(SELECT hybrid_session.own_schemas()))`
	notOurTrigger = `%s OPERATOR(pg_catalog.!~) '^([Hh]ybrid (log|settings|gate|deferred keys|(balance |parent_|children_).*)|~hybrid (keys|truncate))$'`
	notOurCall    = `%s OPERATOR(pg_catalog.!~) '^hybridproxy (detour|call [0-9]+)$'`
	notOurHook    = `%s OPERATOR(pg_catalog.!~) '^hybrid_(ddl|drop|rewrite)$'`
)

// A screen keeps the proxy's objects out of one catalog.
type screen struct{ column, condition string }

var screens = map[catalog.Name]screen{
	system("pg_namespace"):              {"nspname", notOurSchema},
	system("pg_class"):                  {"relnamespace", notInOurs},
	system("pg_type"):                   {"typnamespace", notInOurs},
	system("pg_proc"):                   {"pronamespace", notInOurs},
	system("pg_constraint"):             {"connamespace", notInOurs},
	system("pg_statistic_ext"):          {"stxnamespace", notInOurs},
	system("pg_trigger"):                {"tgname", notOurTrigger},
	system("pg_event_trigger"):          {"evtname", notOurHook},
	system("pg_prepared_statements"):    {"name", notOurCall},
	system("pg_tables"):                 {"schemaname", notOurSchema},
	system("pg_views"):                  {"schemaname", notOurSchema},
	system("pg_indexes"):                {"schemaname", notOurSchema},
	system("pg_sequences"):              {"schemaname", notOurSchema},
	system("pg_stat_user_tables"):       {"schemaname", notOurSchema},
	system("pg_stat_all_tables"):        {"schemaname", notOurSchema},
	system("pg_stat_user_indexes"):      {"schemaname", notOurSchema},
	system("pg_stat_all_indexes"):       {"schemaname", notOurSchema},
	system("pg_statio_user_tables"):     {"schemaname", notOurSchema},
	system("pg_statio_user_indexes"):    {"schemaname", notOurSchema},
	system("pg_stats"):                  {"schemaname", notOurSchema},
	standard("schemata"):                {"schema_name", notOurSchema},
	standard("tables"):                  {"table_schema", notOurSchema},
	standard("views"):                   {"table_schema", notOurSchema},
	standard("columns"):                 {"table_schema", notOurSchema},
	standard("table_constraints"):       {"table_schema", notOurSchema},
	standard("key_column_usage"):        {"table_schema", notOurSchema},
	standard("constraint_column_usage"): {"table_schema", notOurSchema},
	standard("check_constraints"):       {"constraint_schema", notOurSchema},
	standard("table_privileges"):        {"table_schema", notOurSchema},
	standard("column_privileges"):       {"table_schema", notOurSchema},
	standard("role_table_grants"):       {"table_schema", notOurSchema},
	standard("parameters"):              {"specific_schema", notOurSchema},
	standard("sequences"):               {"sequence_schema", notOurSchema},
	standard("routines"):                {"routine_schema", notOurSchema},
	standard("triggers"):                {"trigger_name", notOurTrigger},
}

// pg_dump fails on an object whose schema or table it has not seen. So it sees our schemas, under names that make it
// pass over them, and loses only what is outside them. It keeps the trigger that carries a table's settings.
var dumpScreens = map[catalog.Name]screen{
	system("pg_trigger"):       {"tgname", `%[1]s OPERATOR(pg_catalog.=) 'hybrid settings' OR ` + fmt.Sprintf(notOurTrigger, "%[1]s")},
	system("pg_event_trigger"): {"evtname", notOurHook},
	system("pg_am"):            {"amname", `%s OPERATOR(pg_catalog.<>) 'hybrid'`},
}

func system(name string) catalog.Name { return catalog.Name{Schema: "pg_catalog", Relation: name} }

func standard(name string) catalog.Name {
	return catalog.Name{Schema: "information_schema", Relation: name}
}

// CatalogWords returns words of which any SELECT that ScreenCatalogs would change holds one.
func CatalogWords() []string {
	words := []string{"information_schema"}
	for _, catalogs := range []map[catalog.Name]screen{screens, dumpScreens} {
		for name := range catalogs {
			if name.Schema == "pg_catalog" {
				words = append(words, name.Relation)
			}
		}
	}
	return words
}

// ScreenCatalogs changes a SELECT in place, so that it lists none of the proxy's own objects and its row estimates
// count cold rows. It reports whether it changed anything.
func ScreenCatalogs(stmt *pg.SelectStmt, facts catalog.Facts) (changed bool) {
	// Hardly any other client asks a catalog for this column, and pg_dump does so for every object.
	dumping := slices.ContainsFunc(syntax.All[*pg.ColumnRef](stmt), func(ref *pg.ColumnRef) bool { return syntax.Last(ref.GetFields()) == "tableoid" })
	ctes := syntax.All[*pg.CommonTableExpr](stmt)
	for _, query := range syntax.All[*pg.SelectStmt](stmt) {
		s := screening{Facts: facts, query: query, dumping: dumping, ctes: ctes}
		for _, item := range query.GetFromClause() {
			s.item(item, &query.WhereClause)
		}
		changed = changed || s.changed
	}
	return changed
}

type screening struct {
	catalog.Facts
	query            *pg.SelectStmt
	ctes             []*pg.CommonTableExpr
	dumping, changed bool
}

// item adds conditions to a WHERE or an ON that is the right place to drop the item's rows, if there is one.
func (s *screening) item(item *pg.Node, conditions **pg.Node) {
	if join := item.GetJoinExpr(); join != nil && join.GetAlias() == nil {
		left, right, on := conditions, conditions, &join.Quals
		// What an outer join adds to a visible object is the user's too, but for its triggers.
		if join.GetQuals() == nil || join.GetRarg().GetRangeVar().GetRelname() != "pg_trigger" {
			on = nil
		}
		switch join.GetJointype() {
		case pg.JoinType_JOIN_LEFT:
			right = on
		case pg.JoinType_JOIN_RIGHT:
			left = nil
		case pg.JoinType_JOIN_FULL:
			left, right = nil, nil
		}
		s.item(join.GetLarg(), left)
		s.item(join.GetRarg(), right)
	}
	table := item.GetRangeVar()
	relation := s.Relations[catalog.Name{Schema: table.GetSchemaname(), Relation: table.GetRelname()}]
	shadowed := slices.ContainsFunc(s.ctes, func(cte *pg.CommonTableExpr) bool { return cte.GetCtename() == table.GetRelname() })
	if relation == nil || shadowed || len(table.GetAlias().GetColnames()) > 0 {
		return
	}
	name, alias := catalog.Name{Schema: relation.Schema, Relation: relation.Name}, syntax.RangeName(table)
	found, screened := screens[name]
	if s.dumping {
		found, screened = dumpScreens[name]
	}
	if screened && conditions != nil {
		condition := syntax.FillExpr(fmt.Sprintf(found.condition, quoteName(alias)+"."+found.column))
		*conditions, s.changed = syntax.And(append(syntax.Conjuncts(*conditions), condition)), true
	}
	switch {
	case name == system("pg_class") && len(s.query.GetGroupClause()) == 0:
		s.wrap(alias, "reltuples", quoteName(alias)+".oid, $1")
	case (name == system("pg_stat_user_tables") || name == system("pg_stat_all_tables")) && len(s.query.GetGroupClause()) == 0:
		s.wrap(alias, "n_live_tup", quoteName(alias)+".relid, $1")
	case name == system("pg_namespace") && s.dumping && s.query.GetFromClause()[0] == item:
		s.wrap(alias, "nspname", "$1")
	}
}

// wrap passes a column through our function of the same name, which leaves an output's name as it was.
func (s *screening) wrap(alias, column, arguments string) {
	syntax.Inspect(func(node *pg.Node) bool {
		names := syntax.Names(node.GetColumnRef().GetFields())
		if slices.Equal(names, []string{column}) || slices.Equal(names, []string{alias, column}) {
			node.Node, s.changed = syntax.FillExpr(fmt.Sprintf("hybrid_session.%s(%s)", column, arguments), node).GetNode(), true
			return false
		}
		return node.GetSelectStmt() == nil && syntax.Last(node.GetFuncCall().GetFuncname()) != column
	}, append(slices.Clone(s.query.GetTargetList()), s.query.GetWhereClause())...)
}
