package rewrite

import (
	"fmt"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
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

// LoadTable returns a query that loads every evicted row of a table, for DDL.
func LoadTable(id int64) string { return fmt.Sprintf("SELECT hybrid_session.load_for_ddl(%d)", id) }

// LoadParent is LoadTable for the parent of a foreign key, on which the child's owner may have no privilege left.
func LoadParent(id int64) string { return fmt.Sprintf("SELECT hybrid_session.load(%d, NULL)", id) }

// LoadUsersOf is LoadTable for every table that uses the type with that name, if there is one.
func LoadUsersOf(typeName []string) string {
	parts := make([]string, len(typeName))
	for i, part := range typeName {
		parts[i] = quoteName(part)
	}
	return fmt.Sprintf("SELECT hybrid_session.load_for_type(pg_catalog.to_regtype(%s))", syntax.QuoteText(strings.Join(parts, ".")))
}

// LoadPublished is LoadTable for every table of a schema, or given none, of the database.
func LoadPublished(schema string) string {
	if schema == "" {
		return "SELECT hybrid_session.load_for_publication(NULL)"
	}
	return fmt.Sprintf("SELECT hybrid_session.load_for_publication(%s)", syntax.QuoteText(quoteName(schema)))
}

// InlineViews replaces views that the session's role could have spelled out, among those whose names pass the test.
// It adds the names that it spells to facts.
func InlineViews(stmt *pg.Node, facts catalog.Facts, considered func(name string) bool) (changed bool) {
	return cold.InlineViews(stmt, facts, considered)
}
