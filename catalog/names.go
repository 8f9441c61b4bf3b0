package catalog

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
)

// A plain name survives Trino's case folding, Avro's rules and file systems. It never holds a double underscore,
// which is kept for the names made here, so that no two Postgres names share a lake name.
var (
	plainName = regexp.MustCompile(`^_?[a-z][a-z0-9]*(_[a-z0-9]+)*$`)
	oddRun    = regexp.MustCompile(`[^a-z0-9]+`)
)

// LakeName returns the Iceberg name for a Postgres name: the same if it is plain, else a likeness and a hash.
func LakeName(name string) string {
	if plainName.MatchString(name) {
		return name
	}
	likeness := strings.Trim(oddRun.ReplaceAllString(strings.ToLower(name), "_"), "_")
	if likeness == "" || likeness[0] <= '9' {
		likeness = "x" + likeness
	}
	hash := sha256.Sum256([]byte(name))
	return fmt.Sprintf("%s__%x", likeness, hash[:6])
}

// UnmarshalJSON reads a column as Postgres describes it, and gives it its lake name.
func (c *Column) UnmarshalJSON(data []byte) error {
	type fields Column
	if err := json.Unmarshal(data, (*fields)(c)); err != nil {
		return err
	}
	c.LakeName = LakeName(c.Name)
	return nil
}
