// Package catalog says which tables are hybrid, what their columns are, and how Postgres's types map to Iceberg's.
// It owns the format stored in Postgres and its migrations. Of this module it imports only internal/pgerr.
package catalog
