package cold

import (
	"maps"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// A scope is one query level.
type scope struct {
	outer *scope
	ctes  map[string]*cte
	// sources holds what names can refer to, and all also what the alias of a join hides.
	sources, all []*source
	// expressions holds those inside the FROM clause.
	expressions []*pg.Node
	// stmt is nil unless the level is a SELECT.
	stmt   *pg.SelectStmt
	where  **pg.Node
	demand demand
	// inFrom marks the level above a subquery in FROM, which can name only some of its sources.
	inFrom bool
	// picker is the subquery that chooses the target's rows by key, and so must load the rows that it reads.
	picker *pg.SelectStmt
}

// A cte is a WITH query as the client wrote it. Its query is nil if no probe can repeat it.
type cte struct {
	query   *pg.SelectStmt
	columns []*pg.Node
	scope   *scope
}

// A source is one item of a FROM clause, or the target of a statement.
type source struct {
	name string
	// item is nil for a target.
	item     *pg.Node
	table    *pg.RangeVar
	relation *catalog.Relation
	cte      *cte
	level    *scope
	columns  []string
	// open says that it may have other columns too.
	open bool
	// nullable says that an outer join met so far can stand NULLs in for its rows.
	nullable   bool
	conditions []condition

	probe probe
	// used holds the columns that the statement names, or nil in place of all.
	used map[string]bool
	// longNames holds the references that qualify its name with a schema.
	longNames []*pg.ColumnRef
	// physical says that the statement needs more than its rows' values: a lock, a ctid, the row type.
	physical bool
	// satisfied says that every row which the statement needs of it will be resident anyway.
	satisfied bool
}

// A condition is one that a source's row must meet to affect the result.
type condition struct {
	node *pg.Node
	// visible holds the sources of its own level that it can name.
	visible []*source
	// mustBeStrict says that it holds only if it also rejects a row of NULLs.
	mustBeStrict bool
}

// open starts a level, and handles its WITH queries.
func (a *analysis) open(with *pg.WithClause, outer *scope) *scope {
	ctes := map[string]*cte{}
	for _, node := range with.GetCtes() {
		if with.GetRecursive() {
			ctes[node.GetCommonTableExpr().GetCtename()] = &cte{}
		}
	}
	for _, node := range with.GetCtes() {
		definition := node.GetCommonTableExpr()
		earlier := &scope{outer: outer, ctes: ctes}
		entry := &cte{columns: definition.GetAliascolnames(), scope: earlier}
		if !with.GetRecursive() {
			entry.query = proto.CloneOf(definition.GetCtequery().GetSelectStmt())
		}
		a.statement(definition.GetCtequery(), earlier)
		ctes = maps.Clone(ctes)
		ctes[definition.GetCtename()] = entry
	}
	return &scope{outer: outer, ctes: ctes}
}

func (level *scope) findCTE(table *pg.RangeVar) (*cte, *scope) {
	for ; level != nil && table.GetSchemaname() == ""; level = level.outer {
		if found := level.ctes[table.GetRelname()]; found != nil {
			return found, level
		}
	}
	return nil, nil
}

func (level *scope) add(s *source) *source {
	s.level, s.used = level, map[string]bool{}
	level.sources, level.all = append(level.sources, s), append(level.all, s)
	return s
}

func (a *analysis) addTarget(level *scope, table *pg.RangeVar) *source {
	target := a.addTable(level, table, nil)
	target.physical = true
	return target
}

func (a *analysis) addTable(level *scope, table *pg.RangeVar, item *pg.Node) *source {
	s := level.add(&source{name: syntax.RangeName(table), item: item, table: table, physical: level.demand != values})
	s.relation = a.Relations[catalog.Name{Schema: table.GetSchemaname(), Relation: table.GetRelname()}]
	if a.copying != nil {
		a.copying.reads, a.copying.failed = true, a.copying.failed || !plainlyReadable(s.relation)
	}
	if s.open = s.relation == nil || len(table.GetAlias().GetColnames()) > 0; s.open {
		s.used = nil
		return s
	}
	for _, column := range s.relation.Columns {
		s.columns = append(s.columns, column.Name)
	}
	return s
}

func constrain(sources, visible []*source, conditions []*pg.Node) {
	for _, s := range sources {
		for _, node := range conditions {
			s.conditions = append(s.conditions, condition{node: node, visible: visible, mustBeStrict: s.nullable})
		}
	}
}
