package rewrite

import (
	"errors"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/bind"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/split"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// Translate splits a SELECT between an engine and Postgres. An error says why no engine can supply its rows.
func Translate(q Query, d Dialect) (*Translation, error) {
	if q.Select.GetIntoClause() != nil {
		return nil, errors.New("the engine cannot run SELECT INTO")
	}
	binder := &bind.Binder{Facts: q.facts(), Avoid: tree.Costly}
	if q.Cautious {
		binder.Avoid |= tree.Narrow
	}
	names := split.Names{Dialect: d.printer(), Feed: FeedName}
	plan, err := split.Split(q.Select, binder, names)
	// Postgres divides best. The engine does so only if that spares Postgres a join or an aggregate.
	if err == nil && plan.Remainder != "" && binder.Avoided&tree.Costly != 0 {
		binder.Avoid &^= tree.Costly
		if bolder, err := split.Split(q.Select, binder, names); err == nil && bolder.Remainder == "" {
			plan = bolder
		} else if err == nil {
			plan.Remainder = bolder.Remainder
		}
	}
	switch {
	case binder.Needs != nil:
		return &Translation{Needs: binder.Needs}, nil
	case err != nil:
		return nil, err
	case plan.Scans == nil:
		return nil, errors.New("the statement reads no hybrid table that the engine may scan")
	}
	return q.translation(plan)
}

func (q Query) facts() bind.Facts {
	return bind.Facts{
		Table:      func(schema, name string) *catalog.Table { return q.Tables[Name{Schema: schema, Relation: name}] },
		Parameters: q.Parameters,
		Collation:  q.Collation,
		Shadowed:   q.Shadowed,
		Constants:  q.Constants,
	}
}

func (d Dialect) printer() tree.Dialect {
	pick := func(form tree.Form) string { return form.DuckDB }
	if d == Trino {
		pick = func(form tree.Form) string { return form.Trino }
	}
	return tree.Dialect{Pick: pick, Hastens: d == DuckDB, Input: InputName, Quote: quoteName}
}

func (q Query) translation(plan split.Plan) (*Translation, error) {
	q.nameOutputs(plan.Finish)
	finish, err := syntax.Print(plan.Finish)
	if err != nil {
		return nil, err
	}
	translation := &Translation{Finish: finish, Remainder: plan.Remainder}
	for _, planned := range plan.Scans {
		scan := Scan{SQL: planned.SQL, Hasty: planned.Hasty, Columns: planned.Columns}
		for _, input := range planned.Inputs {
			scan.Inputs = append(scan.Inputs, inputOf(input))
		}
		translation.Scans = append(translation.Scans, scan)
		translation.Narrow = translation.Narrow || planned.Narrow
	}
	return translation, nil
}

func inputOf(read tree.Input) Input {
	input := Input{Table: read.Table, Columns: read.Columns, Uses: make([][]Bound, len(read.Uses))}
	for i, bounds := range read.Uses {
		for _, bound := range bounds {
			input.Uses[i] = append(input.Uses[i], Bound{Column: bound.Column.Index, Operator: bound.Operator, Values: bound.Values})
		}
	}
	return input
}

// nameOutputs takes Postgres's word for the names that were made explicit. It alone knows that of (SELECT * …).
func (q Query) nameOutputs(finish *pg.SelectStmt) {
	if targets := finish.GetTargetList(); len(targets) == len(q.Result) {
		for i, target := range targets {
			if target.GetResTarget().GetName() == "?column?" {
				target.GetResTarget().Name = q.Result[i].Name
			}
		}
	}
}
