// Package bind resolves the names and types of a SELECT as Postgres does, and gives the typed tree that an engine runs.
// Only Survey changes a syntax tree. Of this module it imports only catalog, allow, syntax and tree.
package bind
