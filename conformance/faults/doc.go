// Package faults tests the proxy while the warehouse or Trino fails it, and while it is frozen itself.
package faults
