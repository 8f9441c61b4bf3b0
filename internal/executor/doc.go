// Package executor runs plans. It follows each client's session, finds out what the planner needs to know on the
// client's own connection, and turns a plan into a detour on the wire.
// Of this module it imports wire, planner, saga and the packages below them.
package executor
