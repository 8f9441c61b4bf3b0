package testenv

import (
	"crypto/rand"
	"database/sql"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	_ "github.com/trinodb/trino-go-client/trino" // the driver
)

// TrinoDB returns a connection to Trino that closes when the test ends.
func TrinoDB(t testing.TB) *sql.DB {
	t.Helper()
	return TrinoDBAt(t, Trino(t))
}

// TrinoDBAt is TrinoDB for any server.
func TrinoDBAt(t testing.TB, server string) *sql.DB {
	t.Helper()
	db, err := sql.Open("trino", strings.Replace(server, "://", "://testenv@", 1))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

// TrinoCatalog adds a catalog to a server until the test ends, from the text of its properties file, and returns its name.
func TrinoCatalog(t testing.TB, server, properties string) string {
	t.Helper()
	var (
		connector string
		settings  []string
	)
	for line := range strings.Lines(properties) {
		if name, value, _ := strings.Cut(strings.TrimSpace(line), "="); name == "connector.name" {
			connector = value
		} else {
			settings = append(settings, fmt.Sprintf(`"%s" = '%s'`, name, strings.ReplaceAll(value, "'", "''")))
		}
	}
	db, name := TrinoDBAt(t, server), "test_"+strings.ToLower(rand.Text())
	_, err := db.Exec(fmt.Sprintf("CREATE CATALOG %s USING %s WITH (%s)", name, connector, strings.Join(settings, ", ")))
	require.NoError(t, err)
	t.Cleanup(func() {
		_, err := db.Exec("DROP CATALOG " + name)
		require.NoError(t, err)
	})
	return name
}
