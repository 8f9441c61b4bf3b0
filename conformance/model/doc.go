// Package model checks saga.pml, a model of the log, the flush and eviction, with spin.
package model
