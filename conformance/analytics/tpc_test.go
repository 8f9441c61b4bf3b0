package analytics

import (
	"cmp"
	"database/sql"
	"flag"
	"fmt"
	"net"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	_ "github.com/duckdb/duckdb-go/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

const quickScale, fullScale = 0.01, 0.1

var scale = flag.Float64("scale", 0, "the scale factor of TPC-H and TPC-DS, if not the usual one")

func tpcScale() float64 { return cmp.Or(*scale, rig.Size(quickScale, fullScale)) }

func TestTPCH(t *testing.T) {
	s := newStudy(t)
	// At scale 0 go-tpc makes its tables, with keys, and next to no rows.
	for _, statement := range recordGoTPC(t, s.oracle.URL, "prepare", "--sf", "0") {
		if strings.Contains(statement, "CREATE TABLE") {
			s.owner.Must(statement)
		}
	}
	// It begins a run with a view that calls this function of MySQL's, and that no query reads.
	s.oracle.Must("CREATE FUNCTION date_add(date, interval) RETURNS timestamp LANGUAGE sql RETURN $1 + $2")
	var queries []string
	for _, statement := range recordGoTPC(t, s.oracle.URL, "run", "--count", "22") {
		if strings.Contains(statement, "select") && !strings.HasPrefix(statement, "create") {
			queries = append(queries, statement)
		}
	}
	require.Len(t, queries, 22)
	s.copyIn(t, generate(t, "dbgen", tpcScale()))
	s.oracle.Must("CREATE INDEX ON lineitem (l_partkey)")

	s.eachEngine(t, func(r *reader) {
		answered := 0
		for _, query := range queries {
			answered += min(len(r.same(query).Rows()), 1)
		}
		r.Logf("22 queries ran on the engine, and %d gave rows", answered)
		assert.GreaterOrEqual(r, answered, 20)
	})
}

func TestTPCDS(t *testing.T) {
	s, duck := newStudy(t), generate(t, "dsdgen", tpcScale())
	for _, definition := range texts(t, duck, "SELECT sql FROM duckdb_tables()") {
		s.both(definition)
	}
	if tpcScale() < fullScale {
		_, err := duck.ExecContext(t.Context(), readFile(t, "testdata/tpcds_trim.sql"))
		require.NoError(t, err)
	}
	s.copyIn(t, duck)
	queries := texts(t, duck, "SELECT query FROM tpcds_queries() ORDER BY query_nr")
	require.Len(t, queries, 99)

	answers := map[string]rig.Outcome{}
	s.eachEngine(t, func(r *reader) {
		r.answers = answers
		// Postgres takes minutes over the nested loops that it picks for these small tables.
		r.both("SET enable_nestloop = off")
		tried, answered, elsewhere := 0, 0, []string(nil)
		for i, query := range queries {
			if r.engine == rig.Trino && !rig.Long() && i%11 != 0 {
				continue
			}
			took, want := r.tryLake(query)
			if tried, answered = tried+1, answered+min(len(want.Rows()), 1); took != onEngine {
				elsewhere = append(elsewhere, fmt.Sprintf("%d: %s", i+1, took))
			}
		}
		r.Logf("of %d queries %d gave rows, and all but these ran on the engine: %q", tried, answered, elsewhere)
		assert.LessOrEqual(r, len(elsewhere), tried/11)
	})
}

// generate returns a DuckDB that holds the tables of one of its generators.
func generate(t *testing.T, generator string, scale float64) *sql.DB {
	duck, err := sql.Open("duckdb", "?autoinstall_known_extensions=false")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, duck.Close()) })
	_, err = duck.ExecContext(t.Context(), fmt.Sprintf("CALL %s(sf = %g)", generator, scale))
	require.NoError(t, err)
	return duck
}

func texts(t *testing.T, duck *sql.DB, query string) (texts []string) {
	rows, err := duck.QueryContext(t.Context(), query)
	require.NoError(t, err)
	defer rows.Close()
	for rows.Next() {
		var text string
		require.NoError(t, rows.Scan(&text))
		texts = append(texts, text)
	}
	require.NoError(t, rows.Err())
	return texts
}

// copyIn fills the study's tables from DuckDB's, and evicts them.
func (s *study) copyIn(t *testing.T, duck *sql.DB) {
	file := filepath.Join(t.TempDir(), "rows.csv")
	for _, table := range texts(t, duck, "SELECT table_name FROM duckdb_tables()") {
		_, err := duck.ExecContext(t.Context(), fmt.Sprintf("COPY %s TO '%s' (HEADER false)", table, file))
		require.NoError(t, err)
		s.oracle.Must("TRUNCATE " + table)
		for _, conn := range []*rig.Conn{s.oracle, s.owner} {
			require.Nil(t, conn.CopyIn("COPY "+table+" FROM STDIN CSV", readFile(t, file)).Err)
		}
	}
	s.evict(t)
}

// recordGoTPC runs go-tpc on a database, and returns the statements that it sent.
func recordGoTPC(t *testing.T, database string, args ...string) []string {
	target, err := url.Parse(database)
	require.NoError(t, err)
	address, stop := rig.Record(t, target.Host)
	host, port, _ := net.SplitHostPort(address)
	password, _ := target.User.Password()
	rig.Run(t, testenv.GoTPC(t), append([]string{
		"tpch", "--driver", "postgres", "--conn-params", "sslmode=disable", "--host", host, "--port", port,
		"--user", target.User.Username(), "--password", password, "--db", target.Path[1:],
	}, args...)...)
	return stop()
}
