package experiment

import (
	"context"
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
	"github.com/hybridproxy/hybridproxy/internal/lake"
)

// A tpch is the benchmark's tables and its 22 queries, whose text every system takes as it is.
// The tables are hybrid and wholly resident, so a direct connection finds them as on plain Postgres.
type tpch struct {
	database
	queries []string
}

func (t *trial) loadTPCH() tpch {
	return shared(t, "TPC-H's tables", func() tpch {
		h := tpch{database: t.newDatabase(direct)}
		t.scoped(func() {
			duck, file := t.openDuckDB(), filepath.Join(t.tempDir(), "rows.csv")
			t.execSQL(duck, fmt.Sprintf("CALL dbgen(sf = %g)", t.TPCHScale))
			t.exec(h.database, t.texts(duck, "SELECT sql FROM duckdb_tables()")...)
			for _, table := range t.tablesOf(h.database) {
				t.execSQL(duck, fmt.Sprintf("COPY %s TO %s (HEADER false)", table, quote(file)))
				t.session(h.database, func(conn *pgx.Conn) error { return copyFile(t.ctx, conn, table, file) })
			}
			// Query 15 groups by an alias, which Trino does not take.
			h.queries = t.texts(duck, `SELECT regexp_replace(query, 'GROUP BY\s+supplier_no', 'GROUP BY l_suppkey') FROM tpch_queries() ORDER BY query_nr`)
		})
		t.exec(h.database, script("tpch_keys", nil))
		t.makeHybrid(h.database)
		t.rest(h.database)
		return h
	})
}

func copyFile(ctx context.Context, conn *pgx.Conn, table, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = conn.PgConn().CopyFrom(ctx, file, "COPY "+table+" FROM STDIN CSV")
	return err
}

func (t *trial) texts(db *sql.DB, query string) (texts []string) {
	if t.ok(nil) {
		t.ok(eachRow(t.ctx, db, query, func(rows *sql.Rows) error {
			texts = append(texts, "")
			return rows.Scan(&texts[len(texts)-1])
		}))
	}
	return texts
}

func eachRow(ctx context.Context, db *sql.DB, query string, visit func(*sql.Rows) error) error {
	rows, err := db.QueryContext(ctx, strings.TrimRight(query, "; \n"))
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := visit(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

// countRows reads a query's rows, and keeps none.
func countRows(ctx context.Context, conn *pgx.Conn, query string) (int64, error) {
	rows, _ := conn.Query(ctx, query, pgx.QueryExecModeSimpleProtocol)
	rows.Close()
	return rows.CommandTag().RowsAffected(), rows.Err()
}

// An analyst runs a query to its last row.
type analyst struct {
	name  string
	query func(text string) (rows int64, err error)
}

func (t *trial) wireAnalyst(name string, d database) analyst {
	conn := t.connect(1, d)[0]
	return analyst{name, func(text string) (int64, error) { return countRows(t.ctx, conn, text) }}
}

func (t *trial) sqlAnalyst(name string, db *sql.DB) analyst {
	return analyst{name, func(text string) (count int64, err error) {
		err = eachRow(t.ctx, db, text, func(*sql.Rows) error {
			count++
			return nil
		})
		return count, err
	}}
}

func tpchEmbedded(t *trial) {
	t.serve(serving{})
	h := t.loadTPCH()
	// Postgres gets the memory to sort and hash without spilling, and is spared compiling queries that run for a second.
	t.race(h, t.wireAnalyst(result.Postgres, h.with("work_mem=256MB").with("jit=off")), t.sqlAnalyst(result.DuckDB, t.duckDBOn(h.by(proxied))))
}

func tpchTrino(t *trial) {
	server := t.findTrino()
	if server == nil {
		return
	}
	t.serve(serving{})
	h := t.loadTPCH()
	t.serve(through(server))
	t.race(h, t.sqlAnalyst(result.Trino, t.openSQL("trino", withParameter(server, "schema", lake.Namespace(h.name, "public")).String())))
}

// race times passes over the queries, through the proxy and on its rivals, after one pass each to warm up.
// Every pass must give each query as many rows as the first did.
func (t *trial) race(h tpch, rivals ...analyst) {
	wanted := map[int]int64{}
	var contenders []*contender
	for _, a := range append([]analyst{t.wireAnalyst(result.Hybrid, h.by(proxied).with("hybrid.route=lake"))}, rivals...) {
		pass := func() (sample load.Sample) {
			for i := 0; i < len(h.queries) && t.ok(nil); i++ {
				sample.Steps = append(sample.Steps, timed(0, func() {
					rows, err := a.query(h.queries[i])
					if _, known := wanted[i]; !known {
						wanted[i] = rows
					}
					if err := wantRows(int(wanted[i]), rows, err); err != nil {
						t.fail(fmt.Errorf("query %d on %s: %w", i+1, a.name, err))
					}
				}).Seconds)
				sample.Seconds = load.GeometricMean(sample.Steps)
			}
			return sample
		}
		t.say("  warming %s up", a.name)
		pass()
		contenders = append(contenders, contend(a.name, 0, pass))
	}
	pass := contenders[0].run
	contenders[0].run = func() load.Sample { return t.observe(pass) }
	t.compare(t.group("Geometric mean of the queries", result.Suite, ""), contenders...)
}
