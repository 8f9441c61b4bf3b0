// Package analytics holds the black-box tests of reads that run on an engine. Each compares the proxy, with every row
// cold, to plain Postgres.
package analytics
