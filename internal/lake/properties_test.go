package lake_test

import (
	"encoding/pem"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func settings(text string) []string {
	return slices.DeleteFunc(strings.Split(text, "\n"), func(line string) bool { return line == "" || line[0] == '#' })
}

// The tests' Trino starts with the deployed file, which serves both kinds of warehouse and has credentials for S3.
func TestTrinoPropertiesAreTheDeployedOnes(t *testing.T) {
	t.Setenv("AWS_REGION", "eu-west-1")
	template, err := os.ReadFile(filepath.Join(testenv.TrinoConfigDir(), "catalog", "hybrid.properties"))
	require.NoError(t, err)
	for root, unused := range map[string][]string{"file:///srv/lake": {"fs.s3.", "s3."}, "s3://b/p": {"fs.local.", "local.", "s3.aws-"}} {
		values := map[string]string{
			"CATALOG_ADDRESS": "db:5433", "CATALOG_PASSWORD": "secret", "WAREHOUSE": root, "S3_ENDPOINT": "http://s3:7070", "AWS_REGION": "eu-west-1",
		}
		deployed := settings(os.Expand(string(template), func(name string) string { return values[strings.TrimPrefix(name, "ENV:")] }))
		deployed = slices.DeleteFunc(deployed, func(line string) bool {
			return slices.ContainsFunc(unused, func(prefix string) bool { return strings.HasPrefix(line, prefix) })
		})
		text, err := lake.TrinoProperties("postgres://postgres:secret@db:5433/postgres", strings.TrimPrefix(root, "file://"), "http://s3:7070")
		require.NoError(t, err)
		require.ElementsMatch(t, deployed, settings(text))
	}
}

func TestTrinoPropertiesKeepOddValues(t *testing.T) {
	text, err := lake.TrinoProperties("postgres://me:a%5Cb%0Ac@[::1]/my%20db?sslmode=require", "/lä ke😀", "")
	require.NoError(t, err)
	require.Subset(t, settings(text), []string{
		`iceberg.jdbc-catalog.connection-url=jdbc:postgresql://[::1]:5432/my+db?currentSchema=hybrid_catalog&sslmode=require`,
		`iceberg.jdbc-catalog.connection-password=a\u005cb\u000ac`,
		`iceberg.jdbc-catalog.default-warehouse-dir=file:///l\u00e4 ke\ud83d\ude00`,
	})
	for url, want := range map[string]string{
		"postgres://me:secret@db:port": "write it as postgres://",
		"postgres:///db?host=/tmp":     "give --postgres a host",
		"postgres://me:secret%20@db":   "choose another",
	} {
		_, err := lake.TrinoProperties(url, "/lake", "")
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "secret")
	}
}

func TestTrinoReachesPostgresAsSafelyAsTheProxy(t *testing.T) {
	server := httptest.NewTLSServer(nil)
	server.Close()
	authority := filepath.Join(t.TempDir(), "my sslrootcert.pem")
	require.NoError(t, os.WriteFile(authority, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	requireOptions := func(connString, want string) {
		t.Helper()
		text, err := lake.TrinoProperties(connString, "/lake", "")
		require.NoError(t, err)
		_, options, _ := strings.Cut(text, "?")
		options, _, _ = strings.Cut(options, "\n")
		require.ElementsMatch(t, strings.Fields("currentSchema=hybrid_catalog "+want), strings.Split(options, "&"), connString)
	}
	for _, mode := range []string{"disable", "allow", "require", "verify-ca", "verify-full"} {
		requireOptions("host=db user=me sslmode="+mode, "sslmode="+mode)
		requireOptions("postgres://me@db?sslmode="+mode, "sslmode="+mode)
		requireOptions("host=a,b user=me sslmode="+mode, "targetServerType=primary sslmode="+mode)
	}
	trusted := " sslrootcert=" + url.QueryEscape(authority)
	requireOptions("host=db user=me", "")
	requireOptions("host=db sslmode=verify-full sslrootcert='"+authority+"'", "sslmode=verify-full"+trusted)
	requireOptions("postgres://db?sslmode=require&sslrootcert="+url.PathEscape(authority), "sslmode=verify-ca"+trusted)
	requireOptions("host=db sslrootcert=system", "sslmode=verify-full sslfactory=org.postgresql.ssl.DefaultJavaSSLFactory")
	requireOptions("host=db sslnegotiation=direct channel_binding=require", "sslmode=require sslNegotiation=direct channelBinding=require")
	t.Setenv("PGSSLMODE", "verify-full")
	t.Setenv("PGSSLROOTCERT", authority)
	requireOptions("postgres://me@db", "sslmode=verify-full"+trusted)
}

func TestTrinoFindsTheBucketWhereTheProxyDoes(t *testing.T) {
	testenv.S3(t).Setenv(t)
	file := filepath.Join(t.TempDir(), "config")
	require.NoError(t, os.WriteFile(file, []byte("[default]\nregion = eu-north-1\n[profile far]\nregion = ap-south-1\n"), 0o600))
	t.Setenv("AWS_CONFIG_FILE", file)
	t.Setenv("AWS_REGION", "")
	for warehouses, want := range map[string][]string{
		"s3://b":                         {"s3.region=eu-north-1"},
		"s3://b?profile=far":             {"s3.region=ap-south-1"},
		"/lake s3://b?region=sa-east-1":  {"s3.region=sa-east-1"},
		"s3://b s3://c?profile=far":      {"s3.region=eu-north-1", "s3.cross-region-access=true"},
		"s3://b?endpoint=http://s3:7070": {"s3.region=eu-north-1", "s3.endpoint=http://s3:7070", "s3.path-style-access=true"},
	} {
		all := strings.Fields(warehouses)
		text, err := lake.TrinoProperties("postgres://me@db", all[0], "", all[1:]...)
		require.NoError(t, err)
		require.Equal(t, want, slices.DeleteFunc(settings(text), func(line string) bool { return !strings.HasPrefix(line, "s3.") }), warehouses)
	}
}
