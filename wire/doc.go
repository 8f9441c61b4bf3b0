// Package wire speaks the Postgres protocol. It gives each client a backend of its own and relays their messages
// undecoded, except where an Interceptor sends a statement on a detour. It knows nothing of lakes, and of this module
// imports only internal/pgerr.
package wire
