package planner

import (
	"errors"
	"fmt"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// onEngine finishes a plan with scans, or says why there can be none. Inlined is the query with its views spelled out.
func (p *planning) onEngine(q query, inlined *pg.Node, required bool) error {
	selection := selectionIn(inlined)
	if err := p.checkEligible(selection); err != nil {
		return err
	}
	// It is the client's own text that Postgres must accept, views and all.
	written, err := syntax.Print(selectionIn(q.node).GetSelectStmt())
	if err != nil {
		return err
	}
	result, known := p.Results[written]
	if !known {
		p.plan.Needs = &Needs{Result: written}
		return errUnfinished
	}
	// A fallback costs nothing unless it is used, provided that it loads no rows beforehand.
	mayFallBack := len(p.reachCold(proto.CloneOf(selection), false).Loads) == 0
	translation, err := p.translate(selection, result, required, !mayFallBack)
	if err != nil {
		return err
	}
	var fallback *pg.SelectStmt
	if mayFallBack && !q.idle && (!required || translation.Narrow) {
		fallback = selection.GetSelectStmt()
	}
	fed, err := rewrite.WithFeeds(translation, p.ScanID, required || fallback == nil, fallback)
	if err == nil && inlined.GetInsertStmt() != nil {
		fed, err = rewrite.KeepUntyped(fed, selection.GetSelectStmt(), len(result))
	}
	if err != nil {
		return err
	}
	selection.Node = syntax.SelectNode(fed).GetNode()
	cold := p.reachCold(inlined, false)

	original := q.node.GetNode()
	q.node.Node = inlined.GetNode()
	if err := errors.Join(p.print(true), p.addLoads(cold.Loads...)); err != nil {
		q.node.Node, p.plan.SQL, p.plan.Loads = original, "", nil
		return err
	}
	p.plan.Scans, p.plan.Narrow, p.plan.Idle, p.plan.Reusable = translation.Scans, translation.Narrow && fallback != nil, q.idle, false
	if p.root.GetSelectStmt() != nil {
		for _, field := range result {
			p.plan.Modifiers = append(p.plan.Modifiers, field.Type.Modifier)
		}
	}
	if translation.Remainder != "" {
		p.plan.Why += "; " + translation.Remainder
	}
	return nil
}

func (p *planning) checkEligible(selection *pg.Node) error {
	switch {
	case p.Session.Isolation == "serializable":
		return errors.New("a read on the engine cannot be SERIALIZABLE")
	case len(syntax.All[*pg.LockingClause](selection)) > 0:
		return errors.New("it locks rows")
	case selection.GetSelectStmt().GetIntoClause() != nil:
		return errors.New("the engine cannot run SELECT INTO")
	}
	for _, table := range syntax.All[*pg.RangeVar](selection) {
		relation := p.relation(table)
		switch {
		case relation == nil:
		case relation.Hybrid != nil && relation.RowSecurity:
			return fmt.Errorf("%s has row-level security", displayName(relation))
		case relation.Hybrid != nil && relation.HasChildren:
			return fmt.Errorf("other tables inherit from %s", displayName(relation))
		case !relation.Stored && len(p.hybridTables(&pg.Node{Node: &pg.Node_RangeVar{RangeVar: table}})) > 0:
			return fmt.Errorf("view %s must run with its owner's rights", displayName(relation))
		}
	}
	return nil
}

func (p *planning) translate(selection *pg.Node, result []rewrite.Field, required, cautious bool) (*rewrite.Translation, error) {
	query := rewrite.Query{
		Select: selection.GetSelectStmt(), Tables: map[catalog.Name]*catalog.Table{}, Parameters: p.Parameters, Result: result,
		Collation: p.Session.Collation, Shadowed: map[string]bool{}, Constants: p.Constants, Cautious: cautious,
	}
	for _, table := range syntax.All[*pg.RangeVar](selection) {
		if relation := p.relation(table); relation != nil && relation.Hybrid != nil {
			query.Tables[nameOf(table)] = relation.Hybrid
		}
	}
	for _, name := range p.Session.Shadowed {
		query.Shadowed[name] = true
	}
	translation, err := rewrite.Translate(query, p.Dialect)
	switch {
	case err != nil:
		return nil, err
	case translation.Needs != nil:
		p.plan.Needs = &Needs{Constants: translation.Needs}
		return nil, errUnfinished
	// With every row at hand, Postgres does the rest better on its own tables than on a copy of them.
	case translation.Remainder != "" && (required || (len(p.plan.Admitted) == 0 && !p.inPast())):
		return nil, errors.New(translation.Remainder)
	}
	return translation, nil
}

// spellOutInto makes a SELECT INTO the CREATE TABLE AS that Postgres takes it for, whose query can be routed.
func spellOutInto(node *pg.Node) {
	first := node.GetSelectStmt()
	for syntax.IsSetOperation(first) {
		first = first.GetLarg()
	}
	if into := first.GetIntoClause(); into != nil {
		first.IntoClause = nil
		node.Node = &pg.Node_CreateTableAsStmt{CreateTableAsStmt: &pg.CreateTableAsStmt{
			Query: &pg.Node{Node: node.GetNode()}, Into: into, Objtype: pg.ObjectType_OBJECT_TABLE,
		}}
	}
}
