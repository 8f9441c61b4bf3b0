package rewrite

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/cold"
)

// The terms of ReachCold.
type (
	ColdInput  = cold.Input
	ColdResult = cold.Result
	ColdLoad   = cold.Load
	ColdAccess = cold.Access
)

// ReachCold changes a SELECT, INSERT, UPDATE, DELETE or MERGE in place, so that on Postgres, after the result's loads,
// it sees every evicted row that matters to it.
func ReachCold(stmt *pg.Node, input ColdInput) ColdResult { return cold.Rewrite(stmt, input) }

// LoadAll returns a load of every evicted row of a table.
func LoadAll(table *catalog.Relation) ColdLoad { return cold.LoadAll(table) }

// InlineViews replaces views that the session's role could have spelled out, among those whose names pass the test.
// It adds the names that it spells to facts.
func InlineViews(stmt *pg.Node, facts catalog.Facts, considered func(name string) bool) (changed bool) {
	return cold.InlineViews(stmt, facts, considered)
}
