// Package planner decides how a statement runs: as written, on Postgres with its cold rows, or on the engine.
// It does no I/O. A plan that lacks a fact says so, and the caller finds it out and plans again.
// Of this module it imports catalog, rewrite, internal/syntax and internal/pgerr.
package planner
