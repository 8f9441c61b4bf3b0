package executor

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"slices"
	"strconv"
	"sync"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/planner"
	"github.com/hybridproxy/hybridproxy/wire"
)

const (
	maxSharedPlans = 2048
	maxSharedBytes = 4 << 10
)

// sharedPlans lets one session use another's plan. A plan depends only on its statement and its facts, so it serves
// any session whose own survey finds the same.
type sharedPlans struct {
	mu    sync.Mutex
	plans map[sharedKey]sharedPlan
}

type sharedKey struct {
	database, statement string
}

type sharedPlan struct {
	planner.Plan
	reaches []catalog.Reach
	basis   [sha256.Size]byte
}

func (s *sharedPlans) get(key sharedKey) (sharedPlan, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	plan, found := s.plans[key]
	return plan, found
}

func (s *sharedPlans) put(key sharedKey, plan sharedPlan) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.plans == nil {
		s.plans = map[sharedKey]sharedPlan{}
	}
	for victim := range s.plans { // A map's first key is a random one.
		if len(s.plans) < maxSharedPlans {
			break
		}
		delete(s.plans, victim)
	}
	s.plans[key] = plan
}

// basisOf returns a digest of the facts that a plan rests on. Standings take the place of exact sizes.
func basisOf(plan planner.Plan, facts catalog.Facts) [sha256.Size]byte {
	basis := []any{facts.Session}
	for _, name := range plan.Relations {
		var relation catalog.Relation
		if surveyed := facts.Relations[name]; surveyed != nil {
			relation = *surveyed
		}
		if relation.Bytes = 0; relation.Stubs != nil {
			stubs := *relation.Stubs
			stubs.Bytes, relation.Stubs = 0, &stubs
		}
		basis = append(basis, relation)
	}
	for _, name := range plan.Routines {
		basis = append(basis, facts.Routines[name])
	}
	text, _ := json.Marshal(basis) // It all came from JSON.
	return sha256.Sum256(text)
}

// planKey adds the types of the parameters, which bear on a plan too.
func planKey(sql string, types []catalog.Type) string {
	key := []byte(sql)
	for _, t := range types {
		key = strconv.AppendUint(append(key, 0), uint64(t.OID), 10)
	}
	return string(key)
}

// mayShare is false where the facts may be the open transaction's own.
func (r *run) mayShare(key string) bool {
	return r.sketch.IsOneQuery() && !r.known.fleeting && len(key) <= maxSharedBytes
}

// recall returns a plan that this session or another has made.
func (r *run) recall(ctx context.Context, key string) (_ planner.Plan, found bool, err error) {
	if known := r.known.plans[key]; known != nil && slices.Equal(known.reaches, r.reaches(known.Plan)) {
		known.runs++
		r.runs = known.runs
		return known.Plan, known.span == 0 || known.runs <= known.span, nil
	}
	shared, found := r.shared.get(sharedKey{r.database, key})
	if !found || !r.mayShare(key) || !slices.Equal(shared.reaches, r.reaches(shared.Plan)) {
		return planner.Plan{}, false, nil
	}
	if needs := shared.Lacks(r.known.Facts); needs != nil {
		err = r.survey(ctx, needs)
	}
	if found = err == nil && basisOf(shared.Plan, r.known.Facts) == shared.basis; found {
		r.known.remember(key, &knownPlan{Plan: shared.Plan, reaches: shared.reaches})
	}
	return shared.Plan, found, err
}

// retain keeps the plan that has just been made. One that rests on an estimate serves for twice as many runs each time that
// it is made again.
func (r *run) retain(key string, plan planner.Plan) {
	known := &knownPlan{Plan: plan, reaches: r.reaches(plan)}
	if len(r.facts.Estimates)+len(r.facts.Results)+len(r.facts.Constants) > 0 {
		known.span = 1
		if earlier := r.known.plans[key]; earlier != nil && earlier.runs == earlier.span+1 {
			known.span = min(max(2*earlier.span, 1), mostRunsPerEstimate)
		}
	} else if r.mayShare(key) {
		r.shared.put(sharedKey{r.database, key}, sharedPlan{plan, known.reaches, basisOf(plan, r.known.Facts)})
	}
	r.known.remember(key, known)
}

// planByShape returns false for a query that has no shape, or whose route may depend on its literals.
func (r *run) planByShape(ctx context.Context) (_ planner.Plan, found bool, err error) {
	shape, found := r.sketch.Shape(r.statement.SQL)
	if !found || len(r.parameters) > 0 || len(shape.SQL) > maxReusedBytes {
		return planner.Plan{}, false, nil
	}
	types, parameters := make([]catalog.Type, len(shape.Literals)), make([]wire.Parameter, len(shape.Literals))
	for i, literal := range shape.Literals {
		types[i], parameters[i] = catalog.Type{OID: literal.Type, Modifier: -1}, wire.Parameter{Type: pgtype.TextOID}
		if literal.IsNumber() {
			parameters[i] = wire.Parameter{Type: literal.Type, Value: []byte(literal.Text)}
		}
	}
	key := planKey("\x00"+shape.SQL, types)
	plan, found, err := r.recall(ctx, key)
	if !found && err == nil {
		parsed, unreadable := planner.ParseOne(shape.SQL, "")
		if unreadable != nil {
			return planner.Plan{}, false, nil
		}
		if plan, err = r.plan(ctx, parsed, types, (*planner.Needs).IsSurvey); err == nil && plan.Refusal == nil {
			r.retain(key, plan) // An unfinished one saves trying again.
		}
	}
	if err != nil || plan.Needs != nil || !plan.Reusable {
		return planner.Plan{}, false, err
	}
	r.parameters = parameters
	return shape.Fill(plan), true, nil
}
