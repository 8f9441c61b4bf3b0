// Package site starts what an experiment runs on: a Postgres, a warehouse, and proxies as real processes.
// Of this module it imports only pgserver.
package site
