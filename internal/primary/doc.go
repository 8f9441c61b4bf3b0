// Package primary keeps all of a proxy's connections, its clients' too, on the primary among the hosts of a URL.
// It imports nothing from this module.
package primary
