// Package recovery tests what happens to Postgres itself: crashes, failovers, restores and upgrades.
package recovery
