package planner

import (
	"cmp"
	"regexp"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

var ownSchema = regexp.MustCompile(`\bhybrid(_session|_store|_catalog|_branch_\w+)?\b`)

// screenCatalogs hides the proxy's own objects from a SELECT, unless it asks for them by their schema's name.
func (p *planning) screenCatalogs() {
	stmt := cmp.Or(p.root.GetDeclareCursorStmt().GetQuery(), p.root).GetSelectStmt()
	if stmt == nil || ownSchema.MatchString(p.written.source[p.written.Start:p.written.End]) || !rewrite.ScreenCatalogs(stmt, p.Facts.Facts) {
		return
	}
	p.plan.SQL, _ = syntax.PrintStatement(p.root) // If it cannot be written back, it runs as it is.
}
