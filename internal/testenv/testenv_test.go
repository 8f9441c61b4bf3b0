package testenv

import (
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/require"
	_ "github.com/trinodb/trino-go-client/trino"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

const panicVariable = "TESTENV_TEST_PANIC"

//go:embed testdata/catalog.sql
var catalogSQL string

func TestMain(m *testing.M) {
	_ = os.Unsetenv(ServicesVariable) // These tests are about starting services, and need an empty catalog.
	if os.Getenv(panicVariable) != "" {
		postgres, postgresErr := postgresURL()
		s3, s3Err := s3Server()
		fmt.Println(postgres, s3.Endpoint, local.root.Name())
		panic(errors.Join(postgresErr, s3Err, errors.New("on purpose")))
	}
	Main(m)
}

func query(t *testing.T, url, sql string) (rows [][]*string) {
	t.Helper()
	conn, err := pgconn.Connect(t.Context(), url)
	require.NoError(t, err)
	defer conn.Close(t.Context())
	results, err := conn.Exec(t.Context(), sql).ReadAll()
	require.NoError(t, err)
	for _, values := range results[0].Rows {
		row := make([]*string, len(values))
		for i, value := range values {
			if value != nil {
				row[i] = new(string(value))
			}
		}
		rows = append(rows, row)
	}
	return rows
}

func TestDatabaseIsFreshAndDropped(t *testing.T) {
	for range 2 {
		t.Run("", func(t *testing.T) {
			psql := exec.Command(Tool(t, "psql"), "-X", "-c", "CREATE TABLE mine ()", Database(t))
			require.NoError(t, run(psql))
		})
	}
	require.Empty(t, query(t, Postgres(t), "SELECT FROM pg_database WHERE datname LIKE 'test%'"))
}

func TestServicesEndWithAPanic(t *testing.T) {
	cmd := command("", []string{panicVariable + "=1"}, os.Args[0])
	var output strings.Builder
	cmd.Stdout = &output
	require.ErrorContains(t, run(cmd), "panic: on purpose")

	printed := strings.Fields(output.String())
	for _, service := range printed[:2] {
		address, err := url.Parse(service)
		require.NoError(t, err)
		require.NoError(t, child.Poll(t.Context(), func() (bool, error) {
			conn, dialErr := net.Dial("tcp", address.Host)
			if dialErr == nil {
				_ = conn.Close()
			}
			return dialErr != nil, nil
		}))
	}
	require.NoError(t, child.Poll(t.Context(), func() (bool, error) {
		removeAbandoned()
		_, err := os.Stat(printed[2])
		return os.IsNotExist(err), nil
	}))
}

// samples are values of each type, as Trino and as Postgres write them. An empty postgres means the same.
var samples = []struct{ trino, postgres string }{
	{trino: "true"},
	{trino: "-2147483648"},
	{trino: "9223372036854775807"},
	{trino: "CAST(0 AS decimal(20, 10))"},
	{trino: "CAST(-12345678901234567890123456789012345.6 AS decimal(38, 2))"},
	{trino: "CAST('0.1' AS real)"},
	{trino: "CAST('1000000' AS real)"},
	{trino: "CAST('100' AS double precision)"},
	{trino: "CAST('1.5e15' AS double precision)"},
	{trino: "CAST('0.00001' AS double precision)"},
	{trino: "CAST('-Infinity' AS double precision)"},
	{trino: "CAST('NaN' AS double precision)"},
	{trino: "''"},
	{trino: `'it''s "é" \N'`},
	{trino: "DATE '1969-12-31'"},
	{trino: "DATE '12345-02-28'"},
	{"DATE '-0043-03-15'", "DATE '0044-03-15 BC'"},
	{trino: "TIME '23:59:59.100000'"},
	{trino: "TIMESTAMP '1969-12-31 23:59:50.000000'"},
	{"TIMESTAMP '2026-01-31 12:00:00.000120 +02:00'", "TIMESTAMPTZ '2026-01-31 12:00:00.000120+02'"},
	{trino: "UUID 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'"},
	{"X'00ff'", `BYTEA '\x00ff'`},
	{trino: `ARRAY['a', NULL, 'null', '', 'b "c" \']`},
}

func TestPyIcebergReadsWhatTrinoWrites(t *testing.T) {
	trino, err := sql.Open("trino", strings.Replace(Trino(t), "//", "//test@", 1)+"?catalog=hybrid")
	require.NoError(t, err)
	defer trino.Close()
	onTrino := func(t *testing.T, format string, args ...any) {
		t.Helper()
		_, err := trino.ExecContext(t.Context(), fmt.Sprintf(format, args...))
		require.NoError(t, err)
	}
	read := func(t *testing.T, schema, table string) (string, IcebergTable) {
		t.Helper()
		location := *query(t, Postgres(t), fmt.Sprintf("SELECT metadata_location FROM hybrid_catalog.iceberg_tables "+
			"WHERE (catalog_name, table_namespace, table_name) = ('hybrid', '%s', '%s')", schema, table))[0][0]
		return location, ReadIceberg(t, location)
	}

	_, err = trino.ExecContext(t.Context(), "CREATE SCHEMA early")
	require.Error(t, err, "the catalog has no tables yet; Trino must work once it has")
	require.NoError(t, execute(Postgres(t), catalogSQL))

	var names, forTrino, forPostgres, nulls []string
	for i, sample := range samples {
		if sample.postgres == "" {
			sample.postgres = sample.trino
		}
		names, nulls = append(names, fmt.Sprint("c", i)), append(nulls, "NULL")
		forTrino, forPostgres = append(forTrino, sample.trino), append(forPostgres, sample.postgres)
	}
	list := func(items []string) string { return strings.Join(items, ", ") }
	want := append(query(t, Postgres(t), "SELECT "+list(forPostgres)), make([]*string, len(samples)))

	for schema, root := range map[string]string{"disk": "file://" + Warehouse(t), "s3": "s3://" + S3(t).Bucket} {
		t.Run(schema, func(t *testing.T) {
			onTrino(t, "CREATE SCHEMA %s WITH (location = '%s/%[1]s')", schema, root)
			onTrino(t, "CREATE TABLE %s.samples (%s) AS SELECT %s", schema, list(names), list(forTrino))
			onTrino(t, "INSERT INTO %s.samples VALUES (%s)", schema, list(nulls))

			location, table := read(t, schema, "samples")
			require.True(t, strings.HasPrefix(location, root), location)
			require.Equal(t, names, table.Columns)
			require.ElementsMatch(t, want, table.Rows)
			require.Len(t, table.Snapshots, 2)
			require.Equal(t, "append", table.Snapshots[1]["operation"])
			require.Equal(t, "2", table.Snapshots[1]["total-records"])
			require.NotEmpty(t, table.Snapshots[1]["trino_query_id"])
		})
	}

	t.Run("many rows with deletes", func(t *testing.T) {
		onTrino(t, "CREATE SCHEMA many")
		onTrino(t, "CREATE TABLE many.t AS SELECT a * 500 + b AS id, localtimestamp(6) AS at, rpad('', 84, ' ') AS filler "+
			"FROM UNNEST(sequence(0, 499)) x (a), UNNEST(sequence(0, 499)) y (b)")
		onTrino(t, "DELETE FROM many.t WHERE id %% 10 = 0")
		_, table := read(t, "many", "t")
		require.Len(t, table.Rows, 225_000)
	})
}
