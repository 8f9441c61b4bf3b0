// Package testenv gives tests real services: Postgres, Trino, an S3 server and PyIceberg. Each is fetched into the
// user's cache once, and started on a free loopback port when first asked for. One that cannot be had fails the test.
// Of hybridproxy it imports only pgserver, and it needs no cgo.
package testenv
