package planner

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

func nameOf(table *pg.RangeVar) catalog.Name {
	return catalog.Name{Schema: table.GetSchemaname(), Relation: table.GetRelname()}
}

func (p *planning) relation(table *pg.RangeVar) *catalog.Relation { return p.Relations[nameOf(table)] }

func (p *planning) considered(name string) bool { return p.Reach(name) > catalog.Plain }

// trees returns a statement, and the queries of the views through which it may reach a hybrid table.
func (p *planning) trees(root *pg.Node) []*pg.Node {
	trees := []*pg.Node{root}
	var seen []catalog.Name
	for i := 0; i < len(trees); i++ {
		for _, table := range syntax.All[*pg.RangeVar](trees[i]) {
			view := p.relation(table)
			if view == nil || view.Stored || view.Definition == "" || !p.considered(view.Name) || slices.Contains(seen, nameOf(table)) {
				continue
			}
			seen = append(seen, nameOf(table))
			if query := parseQuery(view.Definition); query != nil {
				trees = append(trees, query)
			} else {
				view.Definition = "" // The guards of its tables then stop the statement.
			}
		}
	}
	return trees
}

// parseQuery returns nil for a query that cannot be planned.
func parseQuery(sql string) *pg.Node {
	if statements, err := Parse(syntax.MendCycleMarks(sql)); err == nil && len(statements) == 1 {
		return statements[0].node
	}
	return nil
}

// survey asks about the names in a statement that have not been surveyed, and reports whether there were any.
func (p *planning) survey(root *pg.Node) (asked bool) {
	for _, tree := range p.trees(root) {
		for _, table := range syntax.All[*pg.RangeVar](tree) {
			p.plan.Relations = including(p.plan.Relations, nameOf(table))
		}
		syntax.Inspect(func(node *pg.Node) bool {
			if name := syntax.Last(node.GetFuncCall().GetFuncname()) + syntax.Last(node.GetAExpr().GetName()); name != "" {
				p.plan.Routines = including(p.plan.Routines, name)
			}
			return true
		}, tree)
	}
	if needs := p.plan.Lacks(p.Facts.Facts); needs != nil {
		p.plan.Needs, asked = needs, true
	}
	return asked
}

// Lacks returns the survey that would add to some facts those that the plan rests on, or nil if they are all there.
func (p Plan) Lacks(facts catalog.Facts) *Needs {
	needs := &Needs{Session: facts.Session == nil, Relations: missing(p.Relations, facts.Relations), Routines: missing(p.Routines, facts.Routines)}
	if !needs.IsSurvey() {
		return nil
	}
	return needs
}

func including[T comparable](set []T, member T) []T {
	if slices.Contains(set, member) {
		return set
	}
	return append(set, member)
}

func missing[K comparable, V any](keys []K, known map[K]V) (absent []K) {
	for _, key := range keys {
		if _, present := known[key]; !present {
			absent = append(absent, key)
		}
	}
	return absent
}

// hybridTables returns each hybrid table that a statement names, itself or through views, once.
func (p *planning) hybridTables(root *pg.Node) (tables []*catalog.Relation) {
	for _, tree := range p.trees(root) {
		for _, table := range syntax.All[*pg.RangeVar](tree) {
			relation := p.relation(table)
			if relation != nil && relation.Hybrid != nil &&
				!slices.ContainsFunc(tables, func(other *catalog.Relation) bool { return other.Hybrid.ID == relation.Hybrid.ID }) {
				tables = append(tables, relation)
			}
		}
	}
	return tables
}

func (p *planning) admit(table *catalog.Relation) {
	if table.Stubs != nil && !slices.Contains(p.plan.Admitted, table.Hybrid.ID) {
		p.plan.Admitted = append(p.plan.Admitted, table.Hybrid.ID)
	}
}
