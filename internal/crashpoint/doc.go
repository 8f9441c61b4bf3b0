// Package crashpoint names the places where the crash gate kills a proxy. Only the process that started the proxy can
// arm one. It imports nothing from this module.
package crashpoint
