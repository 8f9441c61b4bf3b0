package executor

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/metrics"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/planner"
	"github.com/hybridproxy/hybridproxy/rewrite"
	"github.com/hybridproxy/hybridproxy/wire"
)

// maxRounds bounds the times that a plan may ask for more facts. Each level of views takes one.
const maxRounds = 50

// A run is one statement on its way to Postgres.
type run struct {
	*session
	statement  *wire.Statement
	parameters []wire.Parameter
	facts      planner.Facts
	directory  *catalog.Directory
	// confirmed says that the session's knowledge has been surveyed or checked for this statement.
	confirmed bool
	// runs counts the session's uses of the plan, if it has been recalled.
	runs int
	// keep says that Postgres may keep our calls prepared. It is set once the statement has a precondition.
	keep bool
}

// errStale says that the session's knowledge was out of date, and has been dropped.
var errStale = errors.New("a plan's assumptions no longer hold")

// Intercept plans a statement.
func (s *session) Intercept(ctx context.Context, statement *wire.Statement) (wire.Detour, error) {
	wanted := !statement.Piece || s.Wants(statement.SQL)
	switch obstacle := s.sketch.Obstacle(); {
	case obstacle != nil: // A piece has one only if an earlier piece has changed how Postgres would now read it.
		return wire.Detour{Refusal: obstacle}, nil
	case !wanted:
		return wire.Detour{}, nil
	case statement.Garbled:
		return s.unread(pgerr.Unsupported("hybridproxy cannot convert this statement from its encoding").WithHint("SET client_encoding = 'UTF8'.")), nil
	}
	parameters, fit, err := statement.Parameters(ctx)
	if err != nil || !fit || (len(parameters) == 0 && s.sketch.RunsParameters() && statement.PreparedAs == "") {
		return wire.Detour{}, err
	}
	r := &run{session: s, statement: statement, parameters: parameters}
	r.refresh()
	detour, err := r.intercept(ctx)
	if errors.Is(err, errStale) {
		r.parameters = parameters
		r.refresh() // The check has waited for any earlier statement, which may have run DDL.
		detour, err = r.intercept(ctx)
	}
	return detour, err
}

func (r *run) intercept(ctx context.Context) (wire.Detour, error) {
	s, statement, parameters := r.session, r.statement, r.parameters
	types := make([]catalog.Type, len(parameters))
	for i, parameter := range parameters {
		types[i] = catalog.Type{OID: parameter.Type, Modifier: -1}
	}
	key := planKey(statement.SQL+statement.PreparedAs, types)
	plan, found, err := r.recall(ctx, key)
	if !found && err == nil && !statement.Named() {
		plan, found, err = r.planByShape(ctx)
	}
	if err != nil {
		return wire.Detour{}, err
	} else if found {
		return r.detour(ctx, plan)
	}

	parsed, ok := s.parsed[statement.SQL]
	if delete(s.parsed, statement.SQL); !ok || statement.PreparedAs != "" {
		if parsed, err = planner.ParseOne(statement.SQL, statement.PreparedAs); err != nil {
			return s.unread(pgerr.Unsupported("hybridproxy cannot read this statement: %v", err).
				WithHint("It reads the grammar of Postgres 17. Quote a name that is a keyword there, and use no later syntax.")), nil
		}
	}
	// It must fail outside a block, and from Postgres 18 on any call of ours would open one.
	if parsed.DeclaresInBlock() && s.conn.Idle() {
		return wire.Detour{}, nil
	}
	if plan, err = r.plan(ctx, parsed, types, func(*planner.Needs) bool { return true }); err != nil {
		return wire.Detour{}, err
	}
	if plan.Reusable {
		r.retain(key, plan)
	}
	detour, err := r.detour(ctx, plan)
	if err != nil {
		return detour, err
	}
	// The session's knowledge is from before the statement, and must not outlive one that changes it.
	s.observe(s.sketch)
	if (parsed.Commits() && s.setCommitMode) || parsed.Prepares() {
		if err = s.conn.Drain(ctx); s.conn.InBlock() {
			detour.Before = append(detour.Before, wire.Call{SQL: "SELECT hybrid_session.before_commit($1)", Args: []string{fmt.Sprint(parsed.Prepares())}})
		}
	}
	if parsed.Begins() || parsed.Ends() {
		s.gated = plan.Gate
	}
	return detour, err
}

// unread runs a statement that cannot be planned as written, unless it might then miss evicted rows.
func (s *session) unread(refusal *pgerr.Error) wire.Detour {
	if s.needsColdRows {
		return wire.Detour{Refusal: refusal}
	}
	return wire.Detour{}
}

// plan returns an unfinished plan if it needs something that is not worth finding out.
func (r *run) plan(ctx context.Context, parsed planner.Statement, types []catalog.Type, worthwhile func(*planner.Needs) bool) (planner.Plan, error) {
	r.lastScanID++
	r.facts = planner.Facts{
		Dialect: r.Engine.Dialect(), ScanID: r.lastScanID, Parameters: types, Results: map[string][]rewrite.Field{},
		Constants: map[string]catalog.Value{}, Estimates: map[string]planner.Estimate{}, Prepared: map[string]*planner.Prepared{},
		Reach: r.reach,
	}
	for range maxRounds {
		r.facts.Facts, r.facts.DefaultIsolation, r.facts.MayBeElsewhere = r.known.Facts, r.defaultIsolation, r.mayBeElsewhere
		plan := r.makePlan(parsed)
		if plan.Needs == nil || !worthwhile(plan.Needs) {
			return plan, nil
		}
		if err := r.findOut(ctx, plan); err != nil {
			return plan, err
		}
	}
	return planner.Plan{Refusal: pgerr.New(pgerr.ProgramLimitExceeded, "the statement reads views that are nested too deeply")}, nil
}

// makePlan keeps a fault in the planner from costing more than the statement. Planning does no I/O, so nothing is left half done.
func (r *run) makePlan(parsed planner.Statement) (plan planner.Plan) {
	defer func() {
		if value := recover(); value != nil {
			const internalError = "XX000"
			r.Log.Error().Str("stack", string(debug.Stack())).Msgf("planning a statement failed: %v", value)
			plan = planner.Plan{Refusal: pgerr.New(internalError, "internal error in hybridproxy's planner: %v", value).
				WithHint("Write the statement another way, and report this with the proxy's log.")}
		}
	}()
	return planner.Make(parsed, &r.facts)
}

// precondition returns the call that checks a plan's assumptions on the statement's own round trip. Where the statement
// could not be sent again, it checks them now.
func (r *run) precondition(ctx context.Context, plan planner.Plan) (*wire.Call, error) {
	switch {
	case r.known.Session == nil || (len(plan.Relations) == 0 && !r.sketch.TouchesRows()):
		return nil, nil // It rests on no survey, and may be a statement that must come first in its transaction.
	case !r.statement.Retriable() || !r.sketch.IsOneQuery():
		return nil, r.confirm(ctx, plan)
	}
	r.keep = true
	if r.restsOnSessionAlone(plan) {
		return &wire.Call{SQL: "SELECT hybrid_session.require_standing($1)", Args: []string{r.known.Session.Standing}, Keep: true}, nil
	}
	return new(r.assumptions(plan, true)), nil
}

// detour says how the wire is to carry out a plan.
func (r *run) detour(ctx context.Context, plan planner.Plan) (detour wire.Detour, err error) {
	precondition, err := r.precondition(ctx, plan)
	if err != nil {
		return detour, err
	}
	if route := plan.Route(); route != "" {
		metrics.Statements.WithLabelValues(route).Inc()
	}
	if plan.CurrentOf != "" {
		const cursorText = "SELECT statement FROM pg_catalog.pg_cursors WHERE name OPERATOR(pg_catalog.=) $1"
		row, err := r.conn.Query(ctx, wire.Call{SQL: cursorText, Args: []string{plan.CurrentOf}})
		if err != nil {
			return detour, err
		} else if len(row) > 0 {
			plan.Refusal = plan.CheckCursor(string(row[0]))
		}
	}
	if plan.Refusal != nil {
		return wire.Detour{Precondition: precondition, Refusal: plan.Refusal}, nil
	}
	if plan.Vacate != "" {
		r.Sagas.Vacate(plan.Vacate)
	}
	detour = wire.Detour{
		SQL: plan.SQL, Modifiers: plan.Modifiers, CursorQuery: plan.CursorQuery, Apart: plan.Apart, Rows: explainRows(plan),
		Keep: plan.Reusable && r.keep, Precondition: precondition,
	}
	// The guard runs only when Postgres plans, so a function could run a plan of the client's statement that it had admitted.
	if plan.SQL == "" && len(plan.Admitted) > 0 && plan.RunsQuery && r.statement.Named() && r.statement.PreparedAs == "" && !r.sketch.Executes() {
		detour.SQL = r.statement.SQL
	}
	detour.Before = r.requireCurrentNames(plan)
	if plan.Options != nil {
		options, _ := json.Marshal(plan.Options) // It is a map of strings.
		detour.Before = append(detour.Before, setLocal("hybrid.table_options", string(options)))
	}
	if plan.Reparse && (r.statement.Named() || r.sketch.Executes()) {
		detour.Before = append(detour.Before, wire.Call{SQL: "DISCARD PLANS"})
	}
	if len(plan.Admitted)+len(plan.Loads) > 0 {
		detour.Before = append(detour.Before, r.reachCold(plan)...)
	}
	if len(plan.Scans) > 0 || plan.Totalled {
		// Postgres would compile the fallback too, which can take longer than the scan.
		offer := setLocal("jit", "off")
		if offer.Keep = r.keep; len(plan.Scans) > 0 {
			scanID, scan := r.facts.ScanID, r.scan(plan)
			offer.Done = func() { r.link.Offer(scanID, scan) }
		}
		detour.Before = append(detour.Before, offer)
	}
	if plan.Gate {
		detour.After, err = r.gate(ctx)
	}
	return detour, err
}

func setLocal(name, value string) wire.Call {
	return wire.Call{SQL: "SELECT pg_catalog.set_config($1, $2, true)", Args: []string{name, value}}
}

// admit lets some queries past the tables' guards, and holds the gates of those that get loads.
func (r *run) admission(tables, gated []int64, queries ...string) wire.Call {
	hashes := make([]string, len(queries))
	for i, query := range queries {
		hash := sha256.Sum256([]byte(query))
		hashes[i] = hex.EncodeToString(hash[:])
	}
	array := func(ids []int64) string {
		return "{" + strings.Trim(strings.ReplaceAll(fmt.Sprint(ids), " ", ","), "[]") + "}"
	}
	return wire.Call{SQL: "SELECT hybrid_session.admit($1, $2, $3)", Args: []string{array(tables), array(gated), strings.Join(hashes, " ")}, Keep: r.keep}
}

// reachCold returns the calls that hold the gates and load the rows. They travel with the statement.
func (r *run) reachCold(plan planner.Plan) []wire.Call {
	queries := []string{r.statement.SQL, plan.SQL}
	var (
		gated []int64
		loads []wire.Call
	)
	for i := 0; i < len(plan.Loads) && !plan.Idle; i++ {
		load := plan.Loads[i]
		gated, queries = append(gated, load.TableID), append(queries, load.SQL)
		if !load.Privileged {
			loads = append(loads, wire.Call{SQL: load.SQL, Parameters: r.parameters, Keep: load.Timeless && r.keep})
			continue
		}
		loads = append(loads,
			wire.Call{SQL: "SELECT hybrid_session.raise_rights($1)", Args: []string{r.link.Token()}},
			wire.Call{SQL: load.SQL, Parameters: builtInOnly(r.parameters)},
			wire.Call{SQL: "SELECT hybrid_session.drop_rights()"})
	}
	admission := r.admission(plan.Admitted, gated, queries...)
	if plan.SQL == "" && (r.sketch.Executes() || r.statement.PreparedAs != "") {
		admission.Args[2] += " once" // The guard then keeps Postgres from using the plan again.
	}
	return slices.Concat(r.guardMergedFunctions(plan), []wire.Call{admission}, loads)
}

// guardMergedFunctions returns the call that checks the functions which policies, rules and views add to a statement.
func (r *run) guardMergedFunctions(plan planner.Plan) []wire.Call {
	var relations catalog.Row
	for _, name := range plan.Relations {
		if relation := r.known.Relations[name]; relation != nil && (relation.HasPolicies || relation.HasRules) {
			relations = append(relations, catalog.Value{Text: fmt.Sprint(relation.OID)})
		}
	}
	if len(relations) == 0 || len(plan.Admitted) == 0 || !plan.RunsQuery {
		return nil
	}
	return []wire.Call{{SQL: "SELECT hybrid_session.guard_merged_functions($1)", Args: []string{relations.Array()}, Keep: r.keep}}
}

// builtInOnly blanks the parameters of users' types, since reading one can run a user's function.
func builtInOnly(parameters []wire.Parameter) []wire.Parameter {
	const firstUserOID, textOID = 16384, 25
	parameters = slices.Clone(parameters)
	for i, parameter := range parameters {
		if parameter.Type >= firstUserOID {
			parameters[i] = wire.Parameter{Type: textOID}
		}
	}
	return parameters
}

// gate returns the call that locks the gate, if the statement leaves a transaction block open that has no snapshot yet.
func (r *run) gate(ctx context.Context) ([]wire.Call, error) {
	if sketch := r.sketch; !sketch.Begins() {
		// SET TRANSACTION outside a block does nothing, and AND CHAIN goes on as the last transaction did.
		if err := r.conn.Drain(ctx); err != nil || (sketch.Ends() && !r.gated) || (!sketch.Ends() && !r.conn.InBlock()) {
			return nil, err
		}
	}
	r.gated = true
	return []wire.Call{{SQL: "LOCK hybrid_session.gate IN ACCESS SHARE MODE"}}, nil
}
