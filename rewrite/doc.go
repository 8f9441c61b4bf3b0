// Package rewrite writes SQL for Trino, DuckDB and Postgres. It is the only place that quotes a name or a value.
// It does no I/O, and imports only catalog and internal packages below it.
package rewrite
