// Package saga keeps Postgres and the lake in step. Its SQL routines check writes, log them and move rows between the
// two. Its Go code flushes the log, rotates it, evicts rows, and answers statements that need the lake.
// Of this module it imports catalog, lakewriter and the internal packages below them.
package saga
