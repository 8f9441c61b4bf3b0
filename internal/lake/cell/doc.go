// Package cell converts between Postgres's canonical text and the values that Iceberg stores.
//
// A cell is a value as a string of bytes. Two cells of one type are equal when their texts are, and sort as their
// values do, so sorting, pruning and matching need to know no types. Of this module it imports only catalog.
package cell
