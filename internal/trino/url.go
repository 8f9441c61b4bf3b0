package trino

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	driver "github.com/trinodb/trino-go-client/trino"
)

const defaultUser = "hybridproxy"

// urlParameters are the driver's that may be given. Any other would be dropped without a word, so it is refused.
var urlParameters = []string{
	"catalog", "accessToken", "session_properties", "clientTags", "roles", "extra_credentials", "resourceEstimates",
	"source", "trace_token", "client_info",
	"query_timeout", "heartbeat_interval", "request_retry_timeout", "request_retry_max_attempts",
	"SSLCertPath", "SSLCert", "SSLClientCertPath", "SSLClientCert", "SSLClientKeyPath", "SSLClientKey", "SSLVerification",
	// These have no bearing on our statements, which name their tables in full, take no arguments and work in UTC.
	"schema", "explicitPrepare", "timezone", "language",
}

// parseURL returns the server's address, with no user or password, and the driver's reading of the rest.
func parseURL(serverURL string) (string, *driver.Config, error) {
	address, err := url.Parse(serverURL)
	if err != nil || address.Host == "" || address.Scheme != "http" && address.Scheme != "https" {
		return "", nil, errors.New("cannot read the Trino URL: write it as http://[USER@]HOST:PORT[?catalog=NAME]")
	}
	// The driver's lists are separated by semicolons, and Go drops a parameter that has a bare one.
	parameters, err := url.ParseQuery(strings.ReplaceAll(address.RawQuery, ";", "%3B"))
	if err != nil {
		return "", nil, errors.New("cannot read the parameters of the Trino URL: write a % in a value as %25")
	}
	for name := range parameters {
		if !slices.Contains(urlParameters, name) {
			return "", nil, fmt.Errorf("cannot use the parameter %q of the Trino URL; leave it out", name)
		}
	}
	parameters.Set("source", cmp.Or(parameters.Get("source"), defaultUser))
	address.RawQuery = parameters.Encode()
	if address.User.Username() == "" {
		address.User = url.User(defaultUser)
	}
	config, err := driver.ParseDSN(address.String())
	if err != nil {
		return "", nil, fmt.Errorf("cannot read the Trino URL: %w", err)
	}
	// The driver refuses only a password.
	if (config.AccessToken != "" || len(config.ExtraCredentials) > 0) && address.Scheme != "https" {
		return "", nil, errors.New("cannot send an access token or extra credentials to Trino without TLS: write its URL with https://")
	}
	return address.Scheme + "://" + address.Host, config, nil
}
