// Package lake is the Iceberg side of hybrid tables: the catalog in Postgres, the warehouse, and reading and drafting
// versions of a table. A version never changes, so nothing here needs a lock or goes stale in a cache.
// Of this module it imports only catalog, rewrite and its own subpackages.
package lake
