package executor

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/planner"
	"github.com/hybridproxy/hybridproxy/rewrite"
	"github.com/hybridproxy/hybridproxy/wire"
)

//go:embed sql/prepared.sql
var preparedQuery string

// findOut adds what an unfinished plan needs to the facts. It asks on the client's connection, as the client's role,
// so Postgres answers for the session's own settings and uncommitted DDL.
func (r *run) findOut(ctx context.Context, plan planner.Plan) error {
	needs := plan.Needs
	switch {
	case needs.DefaultIsolation:
		row, err := r.conn.Query(ctx, wire.Call{SQL: "SHOW default_transaction_isolation"}) // SHOW takes no snapshot.
		if err == nil {
			r.defaultIsolation = string(row[0])
		}
		return err
	case needs.Prepared != "":
		var prepared *planner.Prepared
		err := r.queryJSON(ctx, wire.Call{SQL: preparedQuery, Args: []string{needs.Prepared}}, &prepared)
		if prepared != nil && r.skim(prepared.SQL, &catalog.Directory{}).Obstacle() != nil {
			prepared = nil // The guards of its tables then stop it.
		}
		r.facts.Prepared[needs.Prepared] = prepared
		return err
	case needs.IsSurvey():
		return r.survey(ctx, needs)
	}
	// The queries below are made from the facts, and so could fail for one that is out of date.
	if err := r.confirm(ctx, plan); err != nil {
		return err
	}
	// A fault in the client's statement must be reported against its own text, not against a part of it.
	if _, err := r.statement.Describe(ctx); err != nil {
		return err
	}
	switch {
	case needs.Result != "":
		return r.describe(ctx, needs.Result, plan.Admitted)
	case needs.Constants != nil:
		return r.evaluate(ctx, needs.Constants)
	}
	return r.estimate(ctx, needs.Estimates, plan.Admitted)
}

func (r *run) queryJSON(ctx context.Context, call wire.Call, into any) error {
	row, err := r.conn.Query(ctx, call)
	if err != nil || len(row) == 0 {
		return err
	}
	return json.Unmarshal(row[0], into)
}

func (r *run) survey(ctx context.Context, needs *planner.Needs) error {
	var schemas, relations, routines catalog.Row
	for _, name := range needs.Relations {
		schemas, relations = append(schemas, catalog.Value{Text: name.Schema}), append(relations, catalog.Value{Text: name.Relation})
	}
	for _, name := range needs.Routines {
		routines = append(routines, catalog.Value{Text: name})
	}
	var survey catalog.Survey
	args := []string{strconv.FormatBool(needs.Session), schemas.Array(), relations.Array(), routines.Array()}
	if err := r.queryJSON(ctx, wire.Call{SQL: catalog.SurveyQuery, Args: args}, &survey); err != nil {
		return err
	}
	if needs.Session {
		r.known.Session, r.mayBeElsewhere = survey.Session, survey.Session.HasBeenElsewhere
		// An old snapshot sees an old catalog.
		r.known.fleeting = r.known.fleeting || survey.Session.Isolation != "read committed"
	}
	for i, name := range needs.Relations {
		r.known.Relations[name] = survey.Relations[i]
	}
	for i, name := range needs.Routines {
		r.known.Routines[name] = survey.Routines[i]
	}
	return nil
}

func (r *run) admit(ctx context.Context, tables []int64, queries ...string) (err error) {
	if len(tables) > 0 {
		_, err = r.conn.Query(ctx, r.admission(tables, nil, queries...))
	}
	return err
}

func (r *run) describe(ctx context.Context, query string, tables []int64) error {
	if err := r.admit(ctx, tables, query); err != nil {
		return err
	}
	fields, err := r.conn.Plan(ctx, wire.Call{SQL: query, Parameters: r.parameters})
	result := make([]rewrite.Field, len(fields))
	for i, field := range fields {
		result[i] = rewrite.Field{Name: string(field.Name), Type: catalog.Type{OID: field.DataTypeOID, Modifier: field.TypeModifier}}
	}
	r.facts.Results[query] = result
	return err
}

func (r *run) evaluate(ctx context.Context, expressions []string) error {
	const mostPerRow = 1000 // Postgres allows 1664.
	for len(expressions) > 0 {
		some := expressions[:min(len(expressions), mostPerRow)]
		expressions = expressions[len(some):]
		row, err := r.conn.Query(ctx, wire.Call{SQL: "SELECT hybrid_session.image(ROW(" + strings.Join(some, ", ") + "))", Parameters: r.parameters})
		if err != nil {
			return err
		}
		values, err := catalog.ParseRow(string(row[0]), len(some))
		if err != nil {
			return err
		}
		for i, expression := range some {
			r.facts.Constants[expression] = values[i]
		}
	}
	return nil
}

func (r *run) estimate(ctx context.Context, queries []string, tables []int64) error {
	explains := make([]string, len(queries))
	for i, query := range queries {
		explains[i] = "EXPLAIN (FORMAT JSON) " + query
	}
	if err := r.admit(ctx, tables, explains...); err != nil {
		return err
	}
	for i, explain := range explains {
		var explained []struct{ Plan planner.Estimate }
		if err := r.queryJSON(ctx, wire.Call{SQL: explain, Parameters: r.parameters}, &explained); err != nil {
			return err
		} else if len(explained) == 0 {
			return fmt.Errorf("no plan for %q", queries[i])
		}
		r.facts.Estimates[queries[i]] = explained[0].Plan
	}
	return nil
}
