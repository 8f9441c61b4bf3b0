package store

import (
	"fmt"
	"net/url"
	"strings"
)

// A Warehouse is a place for tables, and how to reach it.
type Warehouse struct {
	// Root is a URL with no slash at its end.
	Root string
	Access
}

// Access holds what differs from the standard AWS settings. Any field may be empty.
type Access struct {
	// Endpoint is the URL of an S3 server other than Amazon's.
	Endpoint, Region string
	// Profile names credentials in the AWS settings.
	Profile string
	// KMSKey is the key with which the server encrypts new objects.
	KMSKey string
}

// ParseWarehouse reads a folder, or s3://BUCKET/PREFIX[?endpoint=URL&region=NAME&profile=NAME&kms-key=ID].
func ParseWarehouse(text string) (w Warehouse, err error) {
	place, query := text, ""
	if strings.HasPrefix(text, s3Scheme) {
		place, query, _ = strings.Cut(text, "?")
	}
	if w.Root, err = Root(place); err != nil {
		return Warehouse{}, err
	}
	known := map[string]*string{"endpoint": &w.Endpoint, "region": &w.Region, "profile": &w.Profile, "kms-key": &w.KMSKey}
	given, err := url.ParseQuery(query)
	valid := err == nil
	for name, values := range given {
		if valid = valid && known[name] != nil && len(values) == 1 && values[0] != ""; valid {
			*known[name] = values[0]
		}
	}
	if !valid {
		return Warehouse{}, fmt.Errorf("cannot use warehouse %q: after the ? it takes endpoint, region, profile and kms-key, each with one value", place)
	}
	return w, nil
}

// IsLocal says whether the warehouse is a folder.
func (w Warehouse) IsLocal() bool { return strings.HasPrefix(w.Root, fileScheme) }

// Holds says whether a location is in the warehouse.
func (w Warehouse) Holds(location string) bool {
	rest, ok := strings.CutPrefix(location, w.Root)
	return ok && (rest == "" || rest[0] == '/')
}
