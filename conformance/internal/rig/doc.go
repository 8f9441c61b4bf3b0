// Package rig builds the program, runs it against real services, and compares its answers with Postgres's.
package rig
