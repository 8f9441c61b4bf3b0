// Package trino is the connection to a Trino server that shares the lake's catalog.
// Of this module it imports catalog, rewrite and internal/lake.
package trino
