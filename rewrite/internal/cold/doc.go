// Package cold rewrites a statement for Postgres so that it sees the evicted rows that matter to it.
//
// For each mention of a table it works out a probe: conditions on the stubs that every row which can affect the result
// must meet. A probe that is too wide only costs time, so whatever is not understood is left out of it. A table that is
// only read becomes the union of its head and the probed rows. One that is written or locked, or whose reader needs
// more than its values, has the probed rows loaded beforehand.
//
// Of this module it imports catalog and internal/syntax.
package cold
