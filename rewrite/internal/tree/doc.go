// Package tree is the typed form of a query that an engine can run, and the printer that writes it in either dialect.
// It knows nothing of Postgres's syntax. Of this module it imports only catalog.
package tree
