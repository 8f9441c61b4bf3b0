// Package clients runs real, unmodified drivers, ORMs and tools on plain Postgres and through the proxy, where every
// table is hybrid and its rows are evicted between steps. What they print must be the same.
package clients
