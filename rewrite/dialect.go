package rewrite

import "strings"

// A Dialect is the SQL of one engine.
type Dialect string

// The dialects.
const (
	Trino  Dialect = "Trino"
	DuckDB Dialect = "DuckDB"
)

// quoteName quotes an identifier for Postgres or either engine.
func quoteName(name string) string {
	return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
}

// quoteText quotes a string for either engine. Neither gives a backslash any meaning.
func quoteText(text string) string {
	return "'" + strings.ReplaceAll(text, "'", "''") + "'"
}
