package planner

import (
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

// cursors completes a plan that declares a cursor, or writes through one.
func (p *planning) cursors() {
	if declare := p.written.node.GetDeclareCursorStmt(); declare != nil && p.plan.SQL != "" {
		p.plan.CursorQuery, _ = syntax.PrintStatement(declare.GetQuery()) // Without it, only the columns' origins are lost.
		p.keepDirections(declare)
	}
	if p.plan.Why != "" { // Only a statement on a hybrid table has a route.
		for _, position := range syntax.All[*pg.CurrentOfExpr](p.written.node) {
			p.plan.CurrentOf = position.GetCursorName()
		}
	}
}

// The bits of DeclareCursorStmt.Options.
const (
	cursorScroll   = 0x2
	cursorNoScroll = 0x4
)

// keepDirections spells out whether a rewritten cursor may go backward, if the client has not. Postgres would decide
// that by the plan of the rewritten query, which is nothing like the plan of the client's.
func (p *planning) keepDirections(written *pg.DeclareCursorStmt) {
	if written.GetOptions()&(cursorScroll|cursorNoScroll) != 0 || len(syntax.All[*pg.LockingClause](written)) > 0 {
		return
	}
	direction := int32(cursorScroll)
	if p.goesOnlyForward(written.GetQuery().GetSelectStmt()) {
		direction = cursorNoScroll
	}
	p.root.GetDeclareCursorStmt().Options |= direction
	if sql, err := syntax.PrintStatement(p.root); err == nil {
		p.plan.SQL = sql
	}
}

// goesOnlyForward reports whether every plan of a query ends in a step that cannot run backward. A sort can, and so
// can a scan, which is all that may be left of a join or of DISTINCT.
func (p *planning) goesOnlyForward(query *pg.SelectStmt) bool {
	summarises := func(node *pg.Node) bool {
		call := node.GetFuncCall()
		return call.GetOver() != nil || p.Routines[syntax.Last(call.GetFuncname())].Aggregate
	}
	return query.GetSortClause() == nil &&
		(query.GetGroupClause() != nil || query.GetHavingClause() != nil || syntax.AnyAtLevel(summarises, query.GetTargetList()...))
}

// CheckCursor takes the text that Postgres has for the cursor CurrentOf. It returns a refusal if that cursor's row may
// not be in Postgres, where the write would pass over it in silence.
func (p Plan) CheckCursor(sql string) *pgerr.Error {
	query := parseQuery(sql)
	if declare := query.GetDeclareCursorStmt(); declare != nil {
		query = declare.GetQuery()
	}
	if len(query.GetSelectStmt().GetLockingClause()) > 0 || (len(p.Admitted) == 0 && !strings.Contains(sql, "hybrid_session.")) {
		return nil
	}
	return pgerr.Unsupported("cannot write through cursor %q, which may read its rows from the lake", p.CurrentOf).
		WithHint("Declare the cursor FOR UPDATE.")
}
