// Package lakewriter turns a batch of changes into the next version of an Iceberg table, natively or through Trino,
// and keeps the table's files few. Of this module it imports catalog, rewrite, internal/lake and internal/trino.
package lakewriter
