// Package querygen makes random queries over the tables of Schema. Each has one right answer, whatever the plan or the
// order of the rows, and raises no error. It imports nothing from this module.
package querygen
