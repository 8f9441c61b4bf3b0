package cold

import (
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// reach gives a statement the cold rows of one source.
func (a *analysis) reach(level *scope, s *source) {
	top := a.topRows(level, s)
	access := Access{Table: s.relation, Point: s.probe.point || top != nil}
	defer func() { a.Accesses = append(a.Accesses, access) }()
	if !s.isCold() {
		return
	}
	if s.physical || a.Frozen || !plainlyReadable(s.relation) || !regroup(level, s) || !s.shortenNames() {
		a.load(level, s, top)
		return
	}
	stubs := top
	if stubs == nil {
		stubs = stubQuery(s.relation, nodes(s.probe.stubs))
	}
	used := s.used
	if a.Session.NoViews {
		used = nil
	}
	rows, fetches := allRows(s.relation, used, stubs)
	if fetches {
		access.Fetched = stubs
	}
	s.item.Node = syntax.Derived(rows, &pg.Alias{Aliasname: s.name, Colnames: s.table.GetAlias().GetColnames()}).GetNode()
	a.Changed = true
}

func (a *analysis) load(level *scope, s *source, top *pg.SelectStmt) {
	table, conditions := s.relation, s.probe.stubs
	privileged := !plainlyReadable(table)
	if privileged {
		conditions = slices.DeleteFunc(slices.Clone(conditions), func(l local) bool { return !a.harmless(table, l.node) })
	} else if a.Frozen {
		conditions = slices.DeleteFunc(slices.Clone(conditions), func(l local) bool { return l.dependent })
	}
	stubs := stubQuery(table, nodes(conditions))
	unanswered := slices.DeleteFunc(slices.Clone(s.probe.own), func(l local) bool { return answerable(s, l.node) })
	switch {
	case privileged:
	case top != nil && !a.Frozen && level.demand != locks && orderedByKey(level, s):
		stubs = top
		a.checkNoneMissed(level, stubs)
	case dependent(conditions):
		a.checkNoneMissed(level, stubs)
	case len(unanswered) > 0 && !s.probe.point:
		stubs = filteredStubs(table, stubs, nodes(unanswered))
	}
	query := loadQuery(table, stubArray(stubs))
	if privileged && !a.Frozen {
		query.WhereClause = syntax.FillExpr(fmt.Sprintf("hybrid_session.may_use(%d)", table.Hybrid.ID))
	}
	a.Loads = append(a.Loads, Load{Table: table, Query: query, Privileged: privileged})
}

func answerable(s *source, condition *pg.Node) bool {
	return !slices.ContainsFunc(syntax.All[*pg.ColumnRef](condition), func(ref *pg.ColumnRef) bool {
		return !s.inStubs(syntax.Last(ref.GetFields()))
	})
}

// checkNoneMissed has the statement repeat a probe under its own snapshot. Postgres does so once, before any row.
func (a *analysis) checkNoneMissed(level *scope, stubs *pg.SelectStmt) {
	check := syntax.FillExpr("hybrid_session.none_missed($1)", syntax.Subquery(pg.SubLinkType_EXISTS_SUBLINK, nil, stubs))
	*level.where, a.Changed = syntax.And(append(syntax.Conjuncts(*level.where), check)), true
}

// harmless reports whether a condition runs only Postgres's own code.
func (a *analysis) harmless(table *catalog.Relation, condition *pg.Node) bool {
	const firstUserOID = 16384
	types := []string{"int2", "int4", "int8", "numeric", "text", "varchar", "bpchar", "uuid", "bool", "date", "timestamp", "timestamptz"}
	return !syntax.Any(func(node *pg.Node) bool {
		switch n := node.GetNode().(type) {
		case *pg.Node_ColumnRef:
			i := slices.IndexFunc(table.Hybrid.Columns, func(c catalog.Column) bool { return c.Name == syntax.BareName(node) })
			return i < 0 || table.Hybrid.Columns[i].Type.OID >= firstUserOID
		case *pg.Node_ParamRef:
			return int(n.ParamRef.GetNumber()) > len(a.Parameters) || a.Parameters[n.ParamRef.GetNumber()-1].OID >= firstUserOID
		case *pg.Node_TypeCast:
			return !a.builtIn(n.TypeCast.GetTypeName().GetNames(), types)
		case *pg.Node_FuncCall:
			return !a.builtIn(n.FuncCall.GetFuncname(), rowFunctions)
		case *pg.Node_AExpr:
			return n.AExpr.GetKind() != pg.A_Expr_Kind_AEXPR_BETWEEN && !a.builtIn(n.AExpr.GetName(), comparisons, otherOperators)
		case *pg.Node_AConst, *pg.Node_BoolExpr, *pg.Node_NullTest, *pg.Node_List, *pg.Node_RowExpr, *pg.Node_AArrayExpr,
			*pg.Node_String_, *pg.Node_Integer:
			return false
		}
		return true
	}, condition)
}
