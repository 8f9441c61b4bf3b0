// Package datafile turns vectors of cells into Parquet files as Iceberg lays them out, and back, with their statistics.
// Of this module it imports only catalog and internal/lake/cell.
package datafile
