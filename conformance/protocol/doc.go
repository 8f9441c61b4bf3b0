// Package protocol tests the proxy message by message against Postgres, and tests how it guards its connections.
// It holds only tests.
package protocol
