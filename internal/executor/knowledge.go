package executor

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"math/bits"
	"slices"
	"strconv"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/planner"
	"github.com/hybridproxy/hybridproxy/wire"
)

// These bound a session's memory. A longer statement is planned each time.
const (
	maxPlans, maxNames = 256, 1024
	maxReusedBytes     = 64 << 10
)

// mostRunsPerEstimate bounds how often a plan that rests on an estimate is used before the estimate is made again.
const mostRunsPerEstimate = 128

// knowledge is what the session has been found to make of names, and the plans that rest on that. Any of it may be out of
// date, so Postgres checks what a plan assumes before it runs.
type knowledge struct {
	catalog.Facts
	plans map[string]*knownPlan
	// overloads is the directory's, as of the first survey.
	overloads string
	// fleeting says that it may not hold beyond the open transaction.
	fleeting bool
}

type knownPlan struct {
	planner.Plan
	// reaches holds what the directory said of each of the plan's relations.
	reaches []catalog.Reach
	// span is how many runs the plan's estimates serve for, and 0 if it rests on none. Runs counts them.
	span, runs int
}

// refresh drops knowledge that is known to be out of date, and so spares Postgres from finding that out.
func (r *run) refresh() {
	r.heedDDL()
	r.directory = r.link.Directory()
	if r.known.plans == nil || r.statement.Retried || r.known.overloads != r.directory.Overloads ||
		(r.known.fleeting && !r.conn.InBlock()) || len(r.known.Relations)+len(r.known.Routines) > maxNames {
		r.forget()
	}
	r.confirmed = r.known.Session == nil
}

func (r *run) forget() {
	r.known = knowledge{
		Facts: catalog.Facts{Relations: map[catalog.Name]*catalog.Relation{}, Routines: map[string]catalog.Routine{}},
		plans: map[string]*knownPlan{}, overloads: r.directory.Overloads, fleeting: r.unsettled,
	}
	r.conn.ForgetKept()
}

func (r *run) reach(name string) catalog.Reach {
	if r.defined {
		return catalog.Cold
	}
	return r.directory.Names[name]
}

func (r *run) reaches(plan planner.Plan) []catalog.Reach {
	reaches := make([]catalog.Reach, len(plan.Relations))
	for i, name := range plan.Relations {
		reaches[i] = r.reach(name.Relation)
	}
	return reaches
}

// names returns the surveyed names that a plan rests on, as the arguments of a call, and their standings in order.
func (r *run) names(plan planner.Plan) (args []string, standings []byte) {
	var schemas, relations, routines catalog.Row
	standings = []byte(r.known.Session.Standing)
	for _, name := range plan.Relations {
		if relation, surveyed := r.known.Relations[name]; surveyed {
			schemas, relations = append(schemas, catalog.Value{Text: name.Schema}), append(relations, catalog.Value{Text: name.Relation})
			standings = append(standings, ';')
			if relation != nil {
				standings = append(standings, relation.Standing...)
			}
		}
	}
	for _, name := range plan.Routines {
		if routine, surveyed := r.known.Routines[name]; surveyed && !isOperator(name) {
			routines = append(routines, catalog.Value{Text: name})
			standings = append(append(standings, ';'), routine.Standing...)
		}
	}
	return []string{schemas.Array(), relations.Array(), routines.Array()}, standings
}

// assumptions returns the call by which Postgres compares the standings that a plan rests on with those that it has now.
func (r *run) assumptions(plan planner.Plan, required bool) wire.Call {
	names, standings := r.names(plan)
	digest := sha256.Sum256(standings)
	return wire.Call{
		SQL:  "SELECT hybrid_session.assumptions_hold($1, $2, $3, $4, $5)",
		Args: slices.Concat([]string{hex.EncodeToString(digest[:])}, names, []string{strconv.FormatBool(required)}),
		Keep: required,
	}
}

// restsOnSessionAlone reports whether this run may do without its relations' standings, which cost several times as much as
// a look-up by key. A statement that runs as written, where no name leads to a cold table, has the right answer whatever
// they are. They bear only on its route, and so are checked as seldom as an estimate is made again.
func (r *run) restsOnSessionAlone(plan planner.Plan) bool {
	asWritten := plan.SQL == "" && plan.Refusal == nil && len(plan.Admitted) == 0
	routeIsDue := r.runs%mostRunsPerEstimate == 0 || bits.OnesCount(uint(r.runs)) == 1
	return asWritten && !routeIsDue && !r.mayBeElsewhere && !slices.Contains(r.reaches(plan), catalog.Cold)
}

// requireCurrentNames returns the call that fails a query whose plan was made from an old snapshot of the catalogs, if
// that matters. Planning again would find the same facts.
func (r *run) requireCurrentNames(plan planner.Plan) []wire.Call {
	if !plan.RunsQuery || r.known.Session.Isolation == "read committed" || (plan.SQL == "" && len(plan.Admitted) == 0) {
		return nil
	}
	names, _ := r.names(plan)
	return []wire.Call{{SQL: "SELECT hybrid_session.require_current_names($1, $2, $3)", Args: names, Keep: r.keep}}
}

// isOperator picks out the commonest names that the directory's overloads cover, and that so need no look-up.
func isOperator(name string) bool {
	return slices.Contains([]string{"=", "<", ">", "<=", ">=", "<>", "+", "-", "*", "/"}, name)
}

// confirm checks a plan's assumptions in a round trip of its own. If they do not hold, it forgets all and returns errStale.
func (r *run) confirm(ctx context.Context, plan planner.Plan) error {
	if r.confirmed {
		return nil
	}
	r.confirmed = true
	row, err := r.conn.Query(ctx, r.assumptions(plan, false))
	if err != nil {
		return err
	}
	if holds := row[0][0] != 0; !holds {
		r.forget()
		return errStale
	}
	return nil
}

func (k *knowledge) remember(key string, plan *knownPlan) {
	if len(k.plans) >= maxPlans {
		clear(k.plans)
	}
	if k.plans != nil && len(key) <= maxReusedBytes {
		k.plans[key] = plan
	}
}
