// Package store reads and writes the lake's files, on local disk or in S3. A file is written once and never changed.
// Of this module it imports only internal/lake/cache.
package store
