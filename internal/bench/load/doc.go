// Package load drives operations from many clients, and holds the statistics of what they saw.
// It imports nothing of this module.
package load
