package planner_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/planner"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// table makes a relation of integer columns, whose first is its primary key.
func table(id int64, name string, reach catalog.Reach, columns ...string) *catalog.Relation {
	relation := &catalog.Relation{
		Schema: "public", Name: name, Stored: true, Readable: true,
		Indexes: []catalog.Index{{Name: name + "_pkey", Unique: true, Columns: columns[:1]}},
	}
	hybrid := &catalog.Table{ID: id, Schema: "public", Name: name, Key: []int{0}}
	for i, column := range columns {
		relation.Columns = append(relation.Columns, catalog.Attribute{Name: column, Declared: "integer"})
		hybrid.Columns = append(hybrid.Columns, catalog.Column{
			Number: i + 1, Name: column, LakeName: column, Type: catalog.Type{OID: pgtype.Int4OID, Modifier: -1},
		})
	}
	if reach >= catalog.Resident {
		relation.Hybrid = hybrid
	}
	if reach == catalog.Cold {
		relation.Stubs = &catalog.Stubs{Columns: columns[:1], Keyed: true}
	}
	return relation
}

func withBalance(relation *catalog.Relation) *catalog.Relation {
	relation.Balances = []catalog.Balance{{Name: "funds", Amount: "amount", Dimensions: []string{"account"}, Kinds: []string{"bigint"}}}
	return relation
}

var (
	relations = map[string]*catalog.Relation{
		"accounts": table(1, "accounts", catalog.Cold, "id", "balance"),
		"recent":   table(2, "recent", catalog.Resident, "id", "amount"),
		"entries":  withBalance(table(3, "entries", catalog.Cold, "id", "account", "amount")),
		"picks":    table(0, "picks", catalog.Plain, "id", "account"),
		"rich": {
			Schema: "public", Name: "rich", Readable: true, Definition: "SELECT id FROM accounts WHERE balance > 100",
			Columns: []catalog.Attribute{{Name: "id", Declared: "integer"}},
		},
	}
	directory = &catalog.Directory{
		Names: map[string]catalog.Reach{"accounts": catalog.Cold, "rich": catalog.Cold, "recent": catalog.Resident}, ColdTables: []int64{1},
	}
)

// plan answers the planner's surveys as a session would.
func plan(t *testing.T, sql string) planner.Plan {
	statement, err := planner.ParseOne(sql, "")
	require.NoError(t, err)
	facts := &planner.Facts{
		Facts:   catalog.Facts{Session: &catalog.Session{}, Relations: map[catalog.Name]*catalog.Relation{}, Routines: map[string]catalog.Routine{}},
		Reach:   func(name string) catalog.Reach { return directory.Names[name] },
		Dialect: rewrite.DuckDB, DefaultIsolation: "read committed",
	}
	for {
		plan := planner.Make(statement, facts)
		if plan.Needs == nil || len(plan.Needs.Relations)+len(plan.Needs.Routines) == 0 {
			return plan
		}
		for _, name := range plan.Needs.Relations {
			facts.Relations[name] = relations[name.Relation]
		}
		for _, name := range plan.Needs.Routines {
			facts.Routines[name] = catalog.Routine{Repeatable: name != "random"}
		}
	}
}

// Run with -rewrite to accept new plans.
func TestPlans(t *testing.T) {
	datadriven.Walk(t, "testdata/plans", func(t *testing.T, path string) {
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			if d.Cmd == "plan" {
				return plan(t, d.Input).String()
			}
			var verdicts strings.Builder
			for sql := range strings.SplitSeq(d.Input, "\n") {
				verdict := map[bool]string{true: "plan", false: "pass"}[planner.Skim(sql, directory).NeedsPlan(true)]
				fmt.Fprintf(&verdicts, "%s  %s\n", verdict, sql)
			}
			return verdicts.String()
		})
	})
}
