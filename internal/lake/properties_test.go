package lake_test

import (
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
