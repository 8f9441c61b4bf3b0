package cold

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

const maxCopyDepth = 3

// copying is the state of an analysis whose query is to run inside a probe, away from where the client put it.
type copying struct {
	// boundary is the innermost level that is not part of the copy.
	boundary *scope
	depth    int
	// failed says that the query would not give the same rows there.
	failed bool
	// reads says that it reads a table.
	reads bool
}

func (c *copying) encloses(level *scope) bool {
	for outside := c.boundary; outside != nil; outside = outside.outer {
		if level == outside {
			return false
		}
	}
	return true
}

// inline replaces a reference to a WITH query outside the copy with that query. Its names must mean the same here.
func (a *analysis) inline(item *pg.Node, found *cte, level *scope) {
	c, table := a.copying, item.GetRangeVar()
	query := proto.CloneOf(found.query)
	if query == nil || !a.deterministic(syntax.SelectNode(query)) {
		query, c.failed = syntax.Fill("SELECT"), true
	}
	for _, inner := range syntax.All[*pg.RangeVar](query) {
		here, _ := level.findCTE(inner)
		if there, _ := found.scope.findCTE(inner); here != there {
			query, c.failed = syntax.Fill("SELECT"), true
		}
	}
	renamed := table.GetAlias().GetColnames()
	columns := slices.Concat(renamed, found.columns[min(len(renamed), len(found.columns)):])
	item.Node = syntax.Derived(query, &pg.Alias{Aliasname: syntax.RangeName(table), Colnames: columns}).GetNode()
}

// repeatable reports whether a function call or an operator, whatever its arguments, gives the same result twice.
func (a *analysis) repeatable(node *pg.Node) bool {
	if expr := node.GetAExpr(); expr != nil {
		name := syntax.Last(expr.GetName())
		return a.Routines[name].Repeatable || strings.Contains(name, "BETWEEN") || a.builtIn(expr.GetName(), comparisons)
	}
	name := syntax.Last(node.GetFuncCall().GetFuncname())
	// These are stable, which promises less: the same result within one statement.
	drifts := name == "statement_timestamp" || strings.HasPrefix(name, "pg_") || strings.HasPrefix(name, "txid_") || strings.Contains(name, "_to_xml")
	return a.Routines[name].Repeatable && !drifts && node.GetFuncCall().GetOver() == nil
}

// copyQuery returns a query that stands alone and gives at least the rows of the given one, or nil.
func (a *analysis) copyQuery(query *pg.SelectStmt, level *scope) (copied *pg.SelectStmt, reads bool) {
	copied = proto.CloneOf(query)
	copied.SortClause, copied.LockingClause, copied.DistinctClause = nil, nil, nil
	copied.LimitCount, copied.LimitOffset, copied.LimitOption = nil, nil, pg.LimitOption_LIMIT_OPTION_DEFAULT
	return a.adopt(copied, level)
}

// copyItem is copyQuery for an item of a FROM clause.
func (a *analysis) copyItem(s *source) (copied *pg.Node, reads bool) {
	if s.item == nil {
		return nil, false
	}
	query := syntax.Select(nil, proto.CloneOf(s.item), nil)
	query.TargetList = syntax.Fill("SELECT *").GetTargetList()
	// Only a function or a LATERAL subquery can name the sources beside it.
	outside := &scope{outer: s.level.outer, ctes: s.level.ctes}
	if s.item.GetRangeVar() == nil && (s.item.GetRangeSubselect() == nil || s.item.GetRangeSubselect().GetLateral()) {
		for _, other := range s.level.sources {
			if other != s {
				outside.sources = append(outside.sources, other)
			}
		}
	}
	if query, reads = a.adopt(query, outside); query == nil {
		return nil, false
	}
	return query.GetFromClause()[0], reads
}

// adopt rewrites a copy of a query, and returns nil if a probe may not hold it.
func (a *analysis) adopt(query *pg.SelectStmt, boundary *scope) (_ *pg.SelectStmt, reads bool) {
	state := &copying{boundary: boundary, depth: 1}
	if a.copying != nil {
		state.depth += a.copying.depth
	}
	if state.depth > maxCopyDepth || !a.deterministic(syntax.SelectNode(query)) {
		return nil, false
	}
	inner := &analysis{Input: a.Input, copying: state}
	inner.Frozen = false
	if inner.query(query, boundary, nil); state.failed || len(inner.Loads) > 0 {
		return nil, false
	}
	return query, state.reads
}

// deterministic reports whether a part of a query gives the same rows each time that it reads the same ones.
func (a *analysis) deterministic(root *pg.Node) bool {
	for _, query := range syntax.All[*pg.SelectStmt](root) {
		distinctOn := len(query.GetDistinctClause()) > 0 && query.GetDistinctClause()[0].GetNode() != nil
		if distinctOn || query.GetLimitCount() != nil || query.GetLimitOffset() != nil || len(query.GetLockingClause()) > 0 {
			return false
		}
	}
	return !syntax.Any(func(node *pg.Node) bool {
		return node.GetRangeTableSample() != nil || ((node.GetFuncCall() != nil || node.GetAExpr() != nil) && !a.repeatable(node))
	}, root)
}

// plainlyReadable reports whether a probe can read a relation, and get what the statement would.
func plainlyReadable(relation *catalog.Relation) bool {
	return relation != nil && relation.Stored && relation.Readable && !relation.RowSecurity
}
