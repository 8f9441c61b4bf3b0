// Package exports pins the Go names that the module exports, which a release must keep.
package exports
