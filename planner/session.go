package planner

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// settings holds the values that each hybrid.* setting takes. The first is its default.
var settings = map[string][]string{
	"hybrid.commit": {"log", "lake"},
	"hybrid.route":  {"auto", "lake"},
}

// CheckSetting returns the error for a hybrid.* setting that does not exist or does not take the value.
// Postgres accepts any, and a misspelt one would be ignored in silence. It also refuses to turn event triggers off.
func CheckSetting(name, value string) error {
	name = strings.ToLower(name)
	values, known := settings[name]
	switch {
	case name == "event_triggers" && !slices.Contains([]string{"on", "true", "t", "yes", "y", "1"}, strings.ToLower(value)):
		return pgerr.Unsupported("hybrid tables need event triggers, to follow DDL").
			WithHint("Turn off your own with ALTER EVENT TRIGGER ... DISABLE.")
	case !strings.HasPrefix(name, "hybrid."), known && (value == "" || slices.Contains(values, strings.ToLower(value))):
		return nil
	case known:
		return pgerr.New(pgerr.InvalidParameterValue, "invalid value for parameter %q: %q", name, value).
			WithHint("Available values: %s.", strings.Join(values, ", "))
	case LeadsElsewhere(name): // Postgres judges these when they are used.
		return nil
	}
	const undefinedObject = "42704"
	return pgerr.New(undefinedObject, "unrecognized configuration parameter %q", name).WithHint("There are hybrid.commit, hybrid.route, hybrid.as_of and hybrid.branch.")
}

func checkSetting(stmt *pg.VariableSetStmt) error {
	if stmt.GetKind() != pg.VariableSetKind_VAR_SET_VALUE {
		return nil
	}
	return CheckSetting(stmt.GetName(), argumentText(stmt.GetArgs()[0]))
}

func lasting(level string) bool { return level == "repeatable read" || level == "serializable" }

// modes returns the isolation level that a list of transaction modes asks for, if any, and whether it is read-only.
func modes(options []*pg.Node) (level string, readOnly bool) {
	for _, node := range options {
		switch option := node.GetDefElem(); option.GetDefname() {
		case "transaction_isolation":
			level = argumentText(option.GetArg())
		case "transaction_read_only":
			readOnly = argumentText(option.GetArg()) == "1"
		}
	}
	return level, readOnly
}

// transaction keeps rows from being evicted under a snapshot that may write to them, which would fail with 40001.
func (p *planning) transaction(stmt *pg.TransactionStmt) {
	p.plan.Reusable = false
	if !(Statement{node: p.root}).Begins() {
		p.plan.Gate = stmt.GetChain()
		return
	}
	level, readOnly := modes(stmt.GetOptions())
	if level == "" {
		level = p.DefaultIsolation
	}
	if level == "" {
		p.plan.Needs = &Needs{DefaultIsolation: true}
	}
	p.plan.Gate = lasting(level) && !readOnly
}

func raisesIsolation(stmt *pg.VariableSetStmt) bool {
	if stmt.GetName() == "transaction_isolation" && len(stmt.GetArgs()) > 0 {
		return lasting(strings.ToLower(argumentText(stmt.GetArgs()[0])))
	}
	level, readOnly := modes(stmt.GetArgs())
	return stmt.GetName() == "TRANSACTION" && lasting(level) && !readOnly
}
