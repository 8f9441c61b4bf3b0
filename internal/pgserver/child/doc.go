// Package child runs servers that cannot outlive this process and that a terminal's signals do not reach.
// It imports only the standard library.
package child
