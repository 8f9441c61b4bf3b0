package testenv

import (
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/pgserver"
)

// Main runs a package's tests, stops the services that they started, and exits. Call it from TestMain.
func Main(m *testing.M) {
	// An AWS client that lacks credentials must fail, not look for them on the network.
	_ = os.Setenv(noInstanceMetadata, "true")
	// Property tests on real services are seeded and few, unless the command line says otherwise.
	if flag.Lookup("rapid.seed") != nil {
		_, _, _ = flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", "20"), flag.Set("rapid.nofailfile", "true")
	}
	code := m.Run()
	if err := local.stop(); err != nil {
		fmt.Fprintln(os.Stderr, "testenv:", err)
		code = 1
	}
	os.Exit(code)
}

// Postgres returns the superuser's URL for the database postgres. Other packages' tests may share the server, so
// prefer Database, and give roles and anything made in this database names of their own.
func Postgres(t testing.TB) string {
	t.Helper()
	return must(t, postgresURL)
}

// Database returns the URL of a new, empty database on Postgres. It is dropped when the test ends.
func Database(t testing.TB) string {
	t.Helper()
	server := Postgres(t)
	name := "test_" + strings.ToLower(rand.Text())
	require.NoError(t, execute(server, "CREATE DATABASE "+name))
	t.Cleanup(func() { require.NoError(t, execute(server, "DROP DATABASE "+name+" WITH (FORCE)")) })

	database, err := url.Parse(server)
	require.NoError(t, err)
	database.Path = "/" + name
	return database.String()
}

// OwnPostgres starts a server that lasts as long as the test. Its folder, which must not exist, starts as a copy of a
// blank one, since that is much quicker than initdb.
func OwnPostgres(t testing.TB, config pgserver.Config) *pgserver.Server {
	t.Helper()
	require.NoError(t, run(exec.Command("cp", "-Rp", must(t, blankPostgres), config.Dir)))
	server, err := pgserver.Start(t.Context(), config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, server.Stop()) })
	return server
}

// Warehouse returns the absolute path of the folder that is Trino's default warehouse.
func Warehouse(t testing.TB) string {
	t.Helper()
	return must(t, warehouseDir)
}

// Trino returns the http://host:port of a Trino that lets any user in. Its catalog hybrid is kept in the schema
// hybrid_catalog of Postgres, whose tables the caller creates. It reads and writes file:// locations, and s3:// on S3.
func Trino(t testing.TB) string {
	t.Helper()
	return must(t, trinoURL)
}

// S3 returns an S3 server and a bucket on it, which other tests share.
func S3(t testing.TB) S3Server {
	t.Helper()
	return must(t, s3Server)
}

// Tool returns the path of one of Postgres's client programs, such as psql or pgbench.
func Tool(t testing.TB, name string) string {
	t.Helper()
	dir, err := pgserver.BinDir(t.Context())
	require.NoError(t, err)
	path, err := exec.LookPath(filepath.Join(dir, name))
	if err != nil {
		path, err = exec.LookPath(name)
	}
	require.NoError(t, err, "install Postgres's client programs, or run scripts/test")
	return path
}

func must[T any](t testing.TB, get func() (T, error)) T {
	t.Helper()
	value, err := get()
	require.NoError(t, err)
	return value
}

// execute does not take the test's context, which has ended by the time of its cleanups.
func execute(url, sql string) error {
	ctx := context.Background()
	conn, err := pgconn.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	return conn.Exec(ctx, sql).Close()
}
