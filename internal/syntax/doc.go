// Package syntax walks, builds and prints Postgres syntax trees. It imports nothing from this module.
package syntax
