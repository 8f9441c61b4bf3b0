// Package connpool shares a fixed number of connections among the databases of one Postgres server, which pgxpool, with
// its one database, cannot do. It imports nothing from this module.
package connpool
