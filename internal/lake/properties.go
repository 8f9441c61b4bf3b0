package lake

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"unicode/utf16"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/hybridproxy/hybridproxy/internal/lake/store"
	"github.com/hybridproxy/hybridproxy/internal/primary"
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
	var local, remote bool
	for _, text := range append([]string{warehouse}, databaseWarehouses...) {
		w, err := store.ParseWarehouse(text)
		if err != nil {
			return "", err
		}
		roots, local, remote = append(roots, w.Root), local || w.IsLocal(), remote || !w.IsLocal()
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
	if !remote {
		return text.String(), nil
	}
	if err := store.CheckEndpoint(s3Endpoint); err != nil {
		return "", err
	}
	set("fs.s3.enabled", "true")
	set("s3.region", cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"), store.DefaultRegion))
	if s3Endpoint != "" {
		set("s3.endpoint", s3Endpoint)
		set("s3.path-style-access", "true")
	}
	return text.String(), nil
}

func jdbcURL(postgres *pgconn.Config, postgresURL string) string {
	options := url.Values{"currentSchema": {"hybrid_catalog"}}
	if given, err := url.Parse(postgresURL); err == nil {
		for _, name := range []string{"sslmode", "sslrootcert"} { // The JDBC driver reads these as libpq does.
			if value := given.Query().Get(name); value != "" {
				options.Set(name, value)
			}
		}
	}
	addresses := primary.Addresses(postgres)
	if len(addresses) > 1 {
		options.Set("targetServerType", "primary")
	}
	return "jdbc:postgresql://" + strings.Join(addresses, ",") + "/" + url.QueryEscape(cmp.Or(postgres.Database, postgres.User)) + "?" + options.Encode()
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
