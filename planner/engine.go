package planner

import (
	"errors"
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// onEngine finishes a plan with scans, or says why there can be none. Inlined is the query with its views spelled out.
func (p *planning) onEngine(q query, inlined *pg.Node, required bool) error {
	selection := selectionIn(inlined)
	if err := p.checkEligible(q, inlined, selection); err != nil {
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
	translation, err := p.translate(selection, result, required)
	if err != nil {
		return err
	}
	types, err := p.typeNames(result, q.stored)
	if err != nil {
		return err
	}

	// The fallback costs nothing unless it is used, provided that it loads no rows beforehand.
	var fallback *pg.SelectStmt
	if !q.idle && p.plan.Explain == "" && (!required || translation.Narrow) && len(p.reachCold(proto.CloneOf(selection), false).Loads) == 0 {
		fallback = selection.GetSelectStmt()
	}
	fed, err := rewrite.WithFeeds(translation, p.ScanID, required || fallback == nil, fallback)
	if err != nil {
		return err
	}
	if q.stored {
		fed = rewrite.Retype(fed, result, types)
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
	if translation.Remainder != "" {
		p.plan.Why += "; left to Postgres: " + translation.Remainder
	}
	return nil
}

func (p *planning) checkEligible(q query, whole, selection *pg.Node) error {
	untyped := func(target *pg.Node) bool {
		value := target.GetResTarget().GetVal()
		return value.GetParamRef() != nil || value.GetAConst().GetIsnull() || value.GetAConst().GetSval() != nil
	}
	switch {
	case p.Session.Isolation == "serializable":
		return errors.New("a read on the engine cannot be SERIALIZABLE")
	case len(syntax.All[*pg.LockingClause](selection)) > 0:
		return errors.New("it locks rows")
	case selection.GetSelectStmt().GetIntoClause() != nil:
		return errors.New("the engine cannot run SELECT INTO")
	case whole != selection && slices.ContainsFunc(selection.GetSelectStmt().GetTargetList(), untyped):
		return errors.New("a constant in its select list takes its type from the table that it goes to")
	}
	if q.stored && len(syntax.All[*pg.CollateClause](selection)) > 0 {
		return errors.New("the new table would lose a collation")
	}
	for _, table := range syntax.All[*pg.RangeVar](selection) {
		relation := p.relation(table)
		switch {
		case relation == nil:
		case q.stored && slices.ContainsFunc(relation.Columns, func(c catalog.Attribute) bool { return c.Qualified }):
			return errors.New("the new table would lose a domain or a collation")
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

func (p *planning) translate(selection *pg.Node, result []rewrite.Field, required bool) (*rewrite.Translation, error) {
	query := rewrite.Query{
		Select: selection.GetSelectStmt(), Tables: map[catalog.Name]*catalog.Table{}, Parameters: p.Parameters, Result: result,
		Collation: p.Session.Collation, Shadowed: map[string]bool{}, Constants: p.Constants,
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

// typeNames spells a result's types, modifiers and all, if they are wanted.
func (p *planning) typeNames(result []rewrite.Field, wanted bool) (names []string, err error) {
	var missing []string
	for i := 0; i < len(result) && wanted; i++ {
		expression := fmt.Sprintf("pg_catalog.format_type(%d, %d)", result[i].Type.OID, result[i].Type.Modifier)
		value, known := p.Constants[expression]
		if names = append(names, value.Text); !known {
			missing = append(missing, expression)
		}
	}
	if missing != nil {
		p.plan.Needs = &Needs{Constants: missing}
		return nil, errUnfinished
	}
	return names, nil
}
