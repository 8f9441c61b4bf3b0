// Package engine runs scans over the lake, on Trino or on an embedded DuckDB, and returns Postgres's text.
// Of this module it imports catalog, rewrite, internal/lake, internal/trino and internal/pgerr.
package engine
