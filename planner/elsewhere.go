package planner

import (
	"regexp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// A session is elsewhere when hybrid.as_of or hybrid.branch is set. Postgres knows of neither, so whatever the planner
// cannot steer would run in the present, on the main line, and is refused.

func (p *planning) elsewhere() bool {
	return p.inPast() || (p.Session != nil && p.Session.Branch != "")
}
func (p *planning) inPast() bool { return p.Session != nil && p.Session.AsOf != "" }

func (p *planning) refuseElsewhere(format string, args ...any) *pgerr.Error {
	setting := "hybrid.branch"
	if p.inPast() {
		setting = "hybrid.as_of"
	}
	return pgerr.Unsupported(format+" while "+setting+" is set", args...).WithHint("RESET %s first.", setting)
}

// housekeeping holds the procedures that read no rows for the client.
var housekeeping = []string{"flush", "evict", "compact", "pause", "resume", "drop_branch"}

// commandElsewhere plans a statement that holds no query, and reports whether it has.
func (p *planning) commandElsewhere() (planned bool, err error) {
	called := syntax.Names(p.root.GetCallStmt().GetFunccall().GetFuncname())
	switch p.root.GetNode().(type) {
	case *pg.Node_CopyStmt, *pg.Node_TruncateStmt, *pg.Node_DoStmt, *pg.Node_CallStmt, *pg.Node_ExecuteStmt, *pg.Node_ExplainStmt:
	default:
		return false, nil // An event trigger refuses DDL.
	}
	switch {
	case !p.MayBeElsewhere, len(called) == 2 && called[0] == "hybrid" && slices.Contains(housekeeping, called[1]):
		return false, nil
	case p.survey(p.root):
		return true, nil
	case !p.elsewhere():
		return false, nil
	case p.root.GetCopyStmt() == nil && p.root.GetTruncateStmt() == nil:
		return true, p.refuseElsewhere("this statement cannot run")
	}
	q := query{node: p.root}
	if err := p.steer(&q); err != nil {
		return true, err
	}
	return true, p.print(q.altered)
}

// steer checks a query of a session that is elsewhere, and turns it to the branch's tables if there is a branch.
func (p *planning) steer(q *query) error {
	if err := p.checkElsewhere(q); err != nil {
		return err
	}
	if !q.frozen && rewrite.InlineViews(q.node, p.Facts.Facts, p.considered) {
		q.altered = true
	}
	targets := syntax.Targets(q.node)
	for _, table := range syntax.Tables(q.node) {
		relation, written := p.relation(table), slices.Contains(targets, table)
		switch {
		case relation == nil:
		case relation.Hybrid == nil && relation.Clone != nil:
			return p.checkClone(relation, written)
		case relation.Hybrid == nil && written:
			return p.refuseElsewhere("%s is not a hybrid table, and cannot be written", displayName(relation))
		case relation.HybridHeirs || (relation.HasChildren && relation.Hybrid != nil):
			return p.refuseElsewhere("%s has partitions or heirs, and cannot be read", displayName(relation))
		case relation.Hybrid == nil:
			if len(p.hybridTables(&pg.Node{Node: &pg.Node_RangeVar{RangeVar: table}})) > 0 {
				return p.refuseElsewhere("view %s must run with its owner's rights, and cannot be read", displayName(relation))
			}
		case q.frozen:
			return p.refuseElsewhere("a statement that Postgres keeps cannot use hybrid table %s", displayName(relation))
		case relation.RowSecurity:
			return p.refuseElsewhere("%s has row-level security, and cannot be used", displayName(relation))
		case p.Session.Branch != "":
			if err := p.checkClone(relation, written); err != nil {
				return err
			}
			table.Catalogname, table.Schemaname, q.altered = "", relation.Clone.Schema, true
			shortenNames(q.node, relation)
		default:
			shortenNames(q.node, relation)
		}
	}
	return nil
}

func (p *planning) checkElsewhere(q *query) error {
	const readOnlyTransaction, undefinedObject = "25006", "42704"
	locks := len(syntax.All[*pg.LockingClause](q.node)) > 0
	switch {
	case p.inPast() && (locks || q.stored || len(syntax.Targets(q.node)) > 0):
		return pgerr.New(readOnlyTransaction, "cannot write while hybrid.as_of is set").WithHint("RESET hybrid.as_of first.")
	case p.inPast() && len(syntax.All[*pg.RangeTableSample](q.node)) > 0:
		return p.refuseElsewhere("TABLESAMPLE cannot be used")
	case p.Session.Branch != "" && !p.Session.BranchExists && len(p.hybridTables(q.node)) > 0:
		return pgerr.New(undefinedObject, "branch %q does not exist", p.Session.Branch).WithHint("hybrid.branches lists those that do.")
	}
	for _, tree := range p.trees(q.node) {
		for _, call := range syntax.All[*pg.FuncCall](tree) {
			switch name := syntax.Last(call.GetFuncname()); {
			case p.Routines[name].Queries:
				return p.refuseElsewhere("function %s may run queries of its own, and cannot be called", name)
			case name == "nextval" || name == "setval" || name == "currval":
				return p.refuseElsewhere("%s would use the main line's sequence, and cannot be called", name)
			}
		}
	}
	return nil
}

func (p *planning) checkClone(table *catalog.Relation, written bool) error {
	switch {
	case table.Clone == nil:
		return pgerr.Unsupported("%s is not on branch %q", displayName(table), p.Session.Branch).
			WithDetail("It was created later, or its rows cannot leave Postgres.").WithHint("RESET hybrid.branch first.")
	case !table.Clone.Alike || table.Clone.Name != table.Name:
		return pgerr.Unsupported("%s has been altered since branch %q was made", displayName(table), p.Session.Branch).WithHint("Make a new branch.")
	case written && table.Clone.LacksTriggers:
		return p.refuseElsewhere("%s has triggers, which would act on the main line, and cannot be written", displayName(table))
	}
	return nil
}

// shortenNames drops the schema from references to a table's columns.
func shortenNames(root *pg.Node, table *catalog.Relation) {
	for _, ref := range syntax.All[*pg.ColumnRef](root) {
		names := syntax.Names(ref.GetFields())
		if n := len(names); n > 2 && names[n-3] == table.Schema && names[n-2] == table.Name {
			ref.Fields = ref.GetFields()[n-2:]
		}
	}
}

var elsewhereSetting = regexp.MustCompile(`(?i)hybrid"?\s*\.\s*"?(as_of|branch)\b`)

// LeadsElsewhere reports whether a text names hybrid.as_of or hybrid.branch.
func LeadsElsewhere(text string) bool { return elsewhereSetting.MatchString(text) }
