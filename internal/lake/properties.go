package lake

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode/utf16"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/hybridproxy/hybridproxy/internal/lake/store"
)

// TrinoProperties returns the text of hybrid.properties, with which Trino shares a lake. It holds Postgres's password,
// and no S3 credentials: Trino takes those from its own AWS settings.
func TrinoProperties(postgresURL, warehouse, s3Endpoint string, databaseWarehouses ...string) (string, error) {
	postgres, err := pgconn.ParseConfig(postgresURL)
	if err != nil {
		return "", errors.New("cannot read the Postgres URL: write it as postgres://USER:PASSWORD@HOST:PORT/DATABASE")
	}
	if strings.HasPrefix(postgres.Host, "/") {
		return "", errors.New("a Unix socket is out of Trino's reach: give --postgres a host and a port")
	}
	var roots []string
	var local bool
	var remote []store.Access
	for _, text := range append([]string{warehouse}, databaseWarehouses...) {
		w, err := store.ParseWarehouse(text)
		if err != nil {
			return "", err
		}
		roots = append(roots, w.Root)
		if w.IsLocal() {
			local = true
		} else {
			w.Endpoint = cmp.Or(w.Endpoint, s3Endpoint)
			remote = append(remote, w.Access)
		}
	}
	if strings.Contains(postgres.User+" "+postgres.Password, "${") || strings.TrimSpace(postgres.Password) != postgres.Password {
		return "", errors.New("a user or password with ${ in it or a space at an end is misread by Trino: choose another")
	}
	var text strings.Builder
	set := func(name, value string) {
		if value != "" {
			fmt.Fprintf(&text, "%s=%s\n", name, escapeProperty(value))
		}
	}
	set("connector.name", "iceberg")
	set("iceberg.catalog.type", "jdbc")
	set("iceberg.jdbc-catalog.catalog-name", CatalogName)
	set("iceberg.jdbc-catalog.driver-class", "org.postgresql.Driver")
	set("iceberg.jdbc-catalog.connection-url", jdbcURL(postgres, postgresURL))
	set("iceberg.jdbc-catalog.connection-user", postgres.User)
	set("iceberg.jdbc-catalog.connection-password", postgres.Password)
	set("iceberg.jdbc-catalog.default-warehouse-dir", roots[0])
	set("iceberg.extended-statistics.collect-on-write", "false")
	if local {
		set("fs.local.enabled", "true")
		set("local.location", "/")
	}
	if len(remote) == 0 {
		return text.String(), nil
	}
	server, manyRegions, err := firstServer(remote)
	if err != nil {
		return "", err
	}
	set("fs.s3.enabled", "true")
	set("s3.region", server.Region)
	set("s3.endpoint", server.Endpoint)
	if server.PathStyle {
		set("s3.path-style-access", "true")
	}
	if manyRegions && server.Endpoint == "" {
		set("s3.cross-region-access", "true")
	}
	return text.String(), nil
}

// firstServer returns the server of the first bucket, as a catalog of Trino's has room for only one.
func firstServer(buckets []store.Access) (first store.Server, manyRegions bool, err error) {
	for i, access := range buckets {
		server, err := store.ServerOf(context.Background(), access)
		if err != nil {
			return store.Server{}, false, err
		}
		if i == 0 {
			first = server
		}
		manyRegions = manyRegions || server.Region != first.Region
	}
	return first, manyRegions, nil
}

// escapeProperty writes a value in ASCII, as Java reads a properties file in Latin-1.
func escapeProperty(value string) string {
	var text strings.Builder
	for _, unit := range utf16.Encode([]rune(value)) {
		if unit < ' ' || unit > '~' || unit == '\\' {
			fmt.Fprintf(&text, `\u%04x`, unit)
		} else {
			text.WriteByte(byte(unit))
		}
	}
	return text.String()
}
