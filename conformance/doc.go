// Package conformance holds black-box tests. They run the program as users do, and take plain Postgres as the oracle.
// Of this module they import only the helpers that start services.
package conformance
