// Package pgserver runs a private Postgres in a folder, on a free loopback port, on Linux and macOS.
// It finds or fetches the binaries, and drops root's privileges for them.
// It imports nothing else of hybridproxy, and needs no cgo.
package pgserver
