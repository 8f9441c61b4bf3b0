// Package split moves the largest parts of a SELECT that an engine can run into scans, and rewrites the statement
// so that Postgres finishes it over their rows. Of this module it imports only catalog and its sibling packages.
package split
