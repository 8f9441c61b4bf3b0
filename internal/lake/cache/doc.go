// Package cache keeps the most lately used of some immutable things, in bounded memory or on bounded disk.
// Of this module it imports only internal/tempdir.
package cache
