package planner

import (
	"fmt"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// Facts is all that a plan depends on, beside its statement. What is nil or missing has not been found out.
type Facts struct {
	catalog.Facts
	// Reach says what a relation's name may lead to.
	Reach   func(name string) catalog.Reach
	Dialect rewrite.Dialect
	// DefaultIsolation is the session's default_transaction_isolation.
	DefaultIsolation string
	// MayBeElsewhere is false only if the session is known to have neither hybrid.as_of nor hybrid.branch.
	MayBeElsewhere bool

	// The rest belongs to one run of one statement.
	Parameters []catalog.Type
	// ScanID is a number that no other scan of the session has.
	ScanID    int64
	Results   map[string][]rewrite.Field
	Constants map[string]catalog.Value
	Estimates map[string]Estimate
	Prepared  map[string]*Prepared
}

// An Estimate is the Postgres planner's, for a query.
type Estimate struct {
	Cost float64 `json:"Total Cost"`
	Rows float64 `json:"Plan Rows"`
}

// A Prepared is a statement of SQL's PREPARE.
type Prepared struct {
	// SQL is the whole query string that held the PREPARE.
	SQL            string   `json:"sql"`
	ParameterTypes []string `json:"parameter_types"`
}

// Needs lists facts that a plan lacks. Each query in it takes the statement's parameters, and may read Plan.Admitted.
type Needs struct {
	Session          bool
	Relations        []catalog.Name
	Routines         []string
	DefaultIsolation bool
	// Result is a query that Postgres must plan, which checks its privileges and gives its columns.
	Result    string
	Constants []string
	Estimates []string
	Prepared  string
}

// IsSurvey reports whether all that is needed is what the session makes of names.
func (n *Needs) IsSurvey() bool { return n.Session || len(n.Relations)+len(n.Routines) > 0 }

// A Plan is how a statement runs. The zero Plan runs it as written.
type Plan struct {
	// Needs, if set, says that the plan is unfinished.
	Needs *Needs
	// Refusal, if set, is the statement's error.
	Refusal *pgerr.Error

	// Vacate names a database that the proxy must let go of first.
	Vacate string
	// Options holds hybrid.* table options, taken out of the statement. Nil stands for RESET.
	Options map[string]*string
	// Admitted holds the IDs of the cold tables whose guards the statement may pass.
	Admitted []int64
	Loads    []Load
	// Reparse says that if Postgres has kept the statement, it must read its literals again, as the loads will.
	Reparse bool
	// Idle says that the query will be planned but not run, so its loads are only for show.
	Idle bool
	// RunsQuery says that the statement holds a query on hybrid tables, and is not only DDL.
	RunsQuery bool
	// Apart says that what comes before the statement must commit first.
	Apart bool
	// Scans run on the engine, when SQL asks for them.
	Scans []rewrite.Scan
	// Narrow says that the scans may overflow where Postgres would not, and that SQL can then do without them.
	Narrow bool
	// Totalled says that a balance's total answers the statement. SQL sums the rows only if that is found not to hold.
	Totalled bool
	// SQL, if set, runs in the statement's place.
	SQL string
	// Modifiers are the type modifiers of the result of a SELECT that has scans.
	Modifiers []int32
	// CursorQuery is the client's query, if SQL declares its cursor for another.
	CursorQuery string
	// CurrentOf names the cursor at whose row the statement writes. CheckCursor must accept it.
	CurrentOf string
	// Gate says that the statement leaves a transaction that may write, and whose snapshot will last, about to take it.
	Gate bool

	// Why gives the reason for the route, and Fetches says which cold rows are read from the lake.
	Why     string
	Fetches []string
	// Explain is the format of an EXPLAIN that should show the plan.
	Explain string
	// Reusable says that the plan holds for other parameters, for as long as the session's facts do.
	Reusable bool
	// Relations and Routines hold the names whose facts it rests on.
	Relations []catalog.Name
	Routines  []string
	dialect   rewrite.Dialect
}

// A Load makes cold rows resident before the statement runs.
type Load struct {
	// TableID is 0 if the query finds the tables itself.
	TableID int64
	Table   string
	SQL     string
	// Privileged is as in rewrite.ColdLoad.
	Privileged bool
	// Timeless says that SQL does the same however long ago Postgres planned it. A string literal may be read otherwise
	// now, and a plan for any parameters computes arms of a COALESCE that are never reached.
	Timeless bool
}

// Make plans a statement.
func Make(statement Statement, facts *Facts) Plan {
	p := &planning{Facts: facts, written: statement, root: proto.CloneOf(statement.node), plan: Plan{Reusable: !statement.DeclaresInBlock(), dialect: facts.Dialect}}
	if err := p.statement(); err != nil {
		return Plan{Refusal: pgerr.From(err), Relations: p.plan.Relations, Routines: p.plan.Routines}
	}
	p.cursors()
	return p.plan
}

// planning is the state of one call of Make.
type planning struct {
	*Facts
	written Statement
	// root is a copy of the statement, to be rewritten.
	root *pg.Node
	plan Plan
}

func (p *planning) statement() error {
	switch n := p.root.GetNode().(type) {
	case *pg.Node_TransactionStmt:
		p.transaction(n.TransactionStmt)
	case *pg.Node_VariableSetStmt:
		p.plan.Gate = raisesIsolation(n.VariableSetStmt)
		return checkSetting(n.VariableSetStmt)
	case *pg.Node_AlterRoleSetStmt:
		return checkSetting(n.AlterRoleSetStmt.GetSetstmt())
	case *pg.Node_AlterDatabaseSetStmt:
		return checkSetting(n.AlterDatabaseSetStmt.GetSetstmt())
	case *pg.Node_PrepareStmt, *pg.Node_ViewStmt, *pg.Node_CreateFunctionStmt:
		// Postgres keeps these queries, and plans them when they are used.
	default:
		p.plan.Vacate = vacated(p.root)
		return p.work()
	}
	return nil
}

// Route returns "lake", "postgres" or "refused", or nothing for a statement that had no route to choose.
func (p Plan) Route() string {
	switch {
	case p.Refusal != nil:
		return "refused"
	case len(p.Scans) > 0:
		return "lake"
	case p.Why != "":
		return "postgres"
	}
	return ""
}

// Lines describes the plan's route, for EXPLAIN.
func (p Plan) Lines() []string {
	route := "postgres"
	if len(p.Scans) > 0 {
		route = fmt.Sprintf("lake (%s)", p.dialect)
	}
	lines := []string{"Route: " + route, "Why: " + p.Why}
	for _, scan := range p.Scans {
		lines = append(lines, "Engine SQL: "+scan.SQL)
		if scan.Hasty != "" {
			lines = append(lines, "  tried first with 18-digit products: "+scan.Hasty)
		}
		for i, input := range scan.Inputs {
			lines = append(lines, fmt.Sprintf("  %s: %s.%s, from the lake and the log's tail", rewrite.InputName(i), input.Table.Schema, input.Table.Name))
		}
	}
	for _, fetch := range p.Fetches {
		lines = append(lines, "Fetch cold rows: "+fetch)
	}
	for _, load := range p.Loads {
		lines = append(lines, fmt.Sprintf("Load cold rows: %s: %s", load.Table, load.SQL))
	}
	return lines
}

// String prints the whole plan.
func (p Plan) String() string {
	var text strings.Builder
	show := func(when bool, format string, args ...any) {
		if when {
			fmt.Fprintf(&text, format+"\n", args...)
		}
	}
	if p.Refusal != nil {
		return fmt.Sprintf("Refuse %s: %s\n", p.Refusal.Code, p.Refusal.Message)
	}
	show(p.Needs != nil, "Needs %+v", p.Needs)
	show(p.Vacate != "", "Vacate %s", p.Vacate)
	for _, name := range optionNames {
		value, set := p.Options[name]
		show(set && value == nil, "Reset option %s", name)
		if value != nil {
			show(true, "Set option %s = %s", name, *value)
		}
	}
	show(len(p.Admitted) > 0, "Admit %v", p.Admitted)
	show(p.Why != "" || len(p.Loads) > 0, "%s", strings.Join(p.Lines(), "\n"))
	show(p.Apart, "Commit")
	show(p.SQL == "", "Postgres, as written")
	show(p.SQL != "", "Postgres: %s", p.SQL)
	show(p.Gate, "Lock the gate")
	return text.String()
}
