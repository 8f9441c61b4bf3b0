// Package allow lists the operations that an engine computes exactly as Postgres does, keyed by argument types.
// Whatever is not listed stays in Postgres. Of this module it imports only catalog and tree.
package allow
