package lake

import (
	"cmp"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/hybridproxy/hybridproxy/internal/primary"
)

// jdbcURL returns the URL by which Trino reaches the catalog, with the protection that the proxy's own connections have.
func jdbcURL(postgres *pgconn.Config, connString string) string {
	options := url.Values{"currentSchema": {"hybrid_catalog"}}
	if mode := sslMode(postgres); mode != "prefer" { // That is the driver's default too.
		options.Set("sslmode", mode)
	}
	switch path := sslRootCert(connString); path {
	case "":
	case "system":
		options.Set("sslfactory", "org.postgresql.ssl.DefaultJavaSSLFactory")
	default:
		options.Set("sslrootcert", path)
	}
	if postgres.SSLNegotiation == "direct" {
		options.Set("sslNegotiation", "direct")
	}
	if postgres.ChannelBinding == "require" {
		options.Set("channelBinding", "require")
	}
	addresses := primary.Addresses(postgres)
	if len(addresses) > 1 {
		options.Set("targetServerType", "primary")
	}
	return "jdbc:postgresql://" + strings.Join(addresses, ",") + "/" + url.QueryEscape(cmp.Or(postgres.Database, postgres.User)) + "?" + options.Encode()
}

// sslMode names what a configuration does, whether a URL, keywords, a variable or a service file asked for it.
func sslMode(postgres *pgconn.Config) string {
	first := postgres.TLSConfig
	triesBoth := slices.ContainsFunc(postgres.Fallbacks, func(next *pgconn.FallbackConfig) bool {
		return (next.TLSConfig == nil) != (first == nil)
	})
	switch {
	case first == nil && triesBoth:
		return "allow"
	case first == nil:
		return "disable"
	case triesBoth:
		return "prefer"
	case !first.InsecureSkipVerify:
		return "verify-full"
	case first.VerifyPeerCertificate != nil:
		return "verify-ca"
	default:
		return "require"
	}
}

// sslRootCert returns that setting. pgconn keeps the file's contents and forgets its path, but it does keep a setting
// that it does not know. So it reads the string again, with this one under another name.
func sslRootCert(connString string) string {
	const name, alias = "sslrootcert", "hybridproxy_root_certificate"
	var given string
	if renamed, err := pgconn.ParseConfig(strings.ReplaceAll(connString, name, alias)); err == nil {
		given = strings.ReplaceAll(renamed.RuntimeParams[alias], alias, name)
	}
	return cmp.Or(given, os.Getenv("PGSSLROOTCERT"))
}
