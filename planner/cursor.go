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
	}
	if p.plan.Why != "" { // Only a statement on a hybrid table has a route.
		for _, position := range syntax.All[*pg.CurrentOfExpr](p.written.node) {
			p.plan.CurrentOf = position.GetCursorName()
		}
	}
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
