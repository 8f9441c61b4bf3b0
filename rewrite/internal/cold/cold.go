package cold

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// A Result says what a statement needs of the hybrid tables.
type Result struct {
	// Changed says that the statement has been rewritten.
	Changed bool
	// Accesses has an entry for each mention of a hybrid table, cold or not.
	Accesses []Access
	// Loads must run before the statement.
	Loads []Load
}

// An Access is one mention of a hybrid table.
type Access struct {
	Table *catalog.Relation
	// Point says that a unique key or a LIMIT bounds the rows that it needs.
	Point bool
	// Fetched, if set, selects the stubs whose rows the statement reads from the lake.
	Fetched *pg.SelectStmt
}

// A Load makes cold rows resident.
type Load struct {
	Table *catalog.Relation
	// Query does it, with the statement's parameters.
	Query *pg.SelectStmt
	// Privileged says that the session's role may not read the stubs. Query then runs none of a user's code, provided
	// that the search_path holds only pg_catalog and that no parameter of a user's type is bound.
	Privileged bool
}

// An Input is what a rewrite goes by.
type Input struct {
	catalog.Facts
	Parameters []catalog.Type
	// Frozen forbids any change to the statement, whose text Postgres will keep or has kept. Rows are loaded instead.
	Frozen bool
}

// A demand is what a query needs of the rows in its FROM clause.
type demand int

const (
	values demand = iota
	residence
	locks
)

// An analysis is one pass over a statement, or over a copy of a part that a probe needs.
type analysis struct {
	Input
	Result
	// imposed is what the level above asks of the query at hand.
	imposed   demand
	viewDepth int
	// copying is set for a copy. Its depth bounds the work, which doubles with each level.
	copying *copying
}

// Rewrite changes a SELECT, INSERT, UPDATE, DELETE or MERGE in place.
func Rewrite(stmt *pg.Node, input Input) Result {
	a := &analysis{Input: input}
	a.statement(stmt, nil)
	return a.Result
}

// loadAll returns a load of every cold row of a table.
func loadAll(table *catalog.Relation) Load {
	return Load{Table: table, Query: loadQuery(table, syntax.FillExpr("NULL"))}
}

func (a *analysis) statement(node *pg.Node, outer *scope) {
	switch n := node.GetNode().(type) {
	case *pg.Node_SelectStmt:
		a.query(n.SelectStmt, outer, nil)
	case *pg.Node_InsertStmt:
		a.insert(n.InsertStmt, outer)
	case *pg.Node_UpdateStmt:
		stmt := n.UpdateStmt
		a.modify(stmt.GetWithClause(), stmt.GetRelation(), stmt.GetFromClause(), &stmt.WhereClause, outer,
			slices.Concat(stmt.GetTargetList(), stmt.GetReturningList()))
	case *pg.Node_DeleteStmt:
		stmt := n.DeleteStmt
		a.modify(stmt.GetWithClause(), stmt.GetRelation(), stmt.GetUsingClause(), &stmt.WhereClause, outer, stmt.GetReturningList())
	case *pg.Node_MergeStmt:
		a.merge(n.MergeStmt, outer)
	}
}

// query handles a SELECT. Pushed holds further conditions on its rows, in terms of its FROM clause.
func (a *analysis) query(stmt *pg.SelectStmt, outer *scope, pushed []*pg.Node) {
	needs := a.imposed
	if a.imposed = values; len(stmt.GetLockingClause()) > 0 {
		needs = locks
	}
	level := a.open(stmt.GetWithClause(), outer)
	level.demand, level.stmt, level.where = needs, stmt, &stmt.WhereClause
	if syntax.IsSetOperation(stmt) {
		a.query(stmt.GetLarg(), level, nil)
		a.query(stmt.GetRarg(), level, nil)
	}
	for _, item := range stmt.GetFromClause() {
		a.addItem(level, item)
	}
	constrain(level.sources, level.sources, append(syntax.Conjuncts(stmt.GetWhereClause()), pushed...))
	a.finish(level, slices.Concat(
		stmt.GetTargetList(), stmt.GetGroupClause(), stmt.GetDistinctClause(), stmt.GetWindowClause(), stmt.GetSortClause(),
		stmt.GetValuesLists(), []*pg.Node{stmt.GetWhereClause(), stmt.GetHavingClause(), stmt.GetLimitCount(), stmt.GetLimitOffset()}))
}

// modify handles an UPDATE or a DELETE.
func (a *analysis) modify(with *pg.WithClause, table *pg.RangeVar, from []*pg.Node, where **pg.Node, outer *scope, rest []*pg.Node) {
	level := a.open(with, outer)
	level.where = where
	target := a.addTarget(level, table)
	target.satisfied = (*where).GetCurrentOfExpr() != nil
	for _, item := range from {
		a.addItem(level, item)
	}
	constrain(level.sources, level.sources, syntax.Conjuncts(*where))
	a.finish(level, append(slices.Clone(rest), *where))
}

func (a *analysis) merge(stmt *pg.MergeStmt, outer *scope) {
	level := a.open(stmt.GetWithClause(), outer)
	level.where = &stmt.JoinCondition
	target := a.addTarget(level, stmt.GetRelation())
	a.addItem(level, stmt.GetSourceRelation())
	actsOnUnmatched := slices.ContainsFunc(stmt.GetMergeWhenClauses(), func(clause *pg.Node) bool {
		return clause.GetMergeWhenClause().GetMatchKind() == pg.MergeMatchKind_MERGE_WHEN_NOT_MATCHED_BY_SOURCE
	})
	if !actsOnUnmatched {
		constrain([]*source{target}, level.sources, syntax.Conjuncts(stmt.GetJoinCondition()))
	}
	a.finish(level, slices.Concat(stmt.GetMergeWhenClauses(), stmt.GetReturningList(), []*pg.Node{stmt.GetJoinCondition()}))
}

// insert leaves its target alone, but for an upsert. Triggers load whatever else a new row needs.
func (a *analysis) insert(stmt *pg.InsertStmt, outer *scope) {
	level := a.open(stmt.GetWithClause(), outer)
	a.loadConflicts(stmt, level)
	a.statement(stmt.GetSelectStmt(), level)
	inner := &scope{outer: level}
	a.addTarget(inner, stmt.GetRelation()).satisfied = true
	conflict := stmt.GetOnConflictClause()
	a.finish(inner, slices.Concat(stmt.GetReturningList(), conflict.GetTargetList(), []*pg.Node{conflict.GetWhereClause()}))
}

// finish does the work of one query level, once its sources and their conditions are known. Probes come first, while
// the conditions are as the client wrote them, and replacements last, when it is known which columns are used.
func (a *analysis) finish(level *scope, expressions []*pg.Node) {
	a.planProbes(level)
	for _, s := range level.all {
		a.descend(level, s)
	}
	a.visit(level, append(expressions, level.expressions...))
	for _, s := range level.all {
		if s.relation != nil && s.relation.Hybrid != nil && !s.satisfied {
			a.reach(level, s)
		}
	}
}

// visit notes which columns some expressions use, and handles their subqueries.
func (a *analysis) visit(level *scope, expressions []*pg.Node) {
	inspect := func(node *pg.Node) bool {
		if ref := node.GetColumnRef(); ref != nil {
			a.use(level, ref)
		}
		// A subquery is also found here inside constructs such as JSON_ARRAY.
		if stmt := node.GetSelectStmt(); stmt != nil {
			if stmt == level.picker {
				a.imposed = residence
			}
			a.query(stmt, level, nil)
			return false
		}
		return true
	}
	syntax.Inspect(inspect, expressions...)
}
