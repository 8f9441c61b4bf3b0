// Package cache keeps the most lately used of some immutable things in bounded memory.
// It imports nothing from this module.
package cache
