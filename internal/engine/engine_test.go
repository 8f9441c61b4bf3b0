package engine_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/engine"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
	"github.com/hybridproxy/hybridproxy/internal/trino"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// A rig is an engine, and a table of accounts that is both inputs of its scans.
type rig struct {
	*testing.T
	engine.Engine
	lake   *lake.Lake
	client *trino.Client
	delta  catalog.Delta
}

func eachEngine(t *testing.T, rows int, test func(*rig)) {
	t.Helper()
	l, accounts := laketest.Open(t, lake.Config{}), laketest.Accounts(0)
	delta := laketest.Delta(accounts, laketest.Write(t, l, laketest.Delta(accounts, "", laketest.Range(1, 0, rows)...)))
	t.Run("embedded", func(t *testing.T) {
		embedded, err := engine.Embedded(l, t.TempDir())
		require.NoError(t, err)
		defer func() { require.NoError(t, embedded.Close()) }()
		test(&rig{t, embedded, l, nil, delta})
	})
	t.Run("trino", func(t *testing.T) {
		client, err := trino.Open(t.Context(), l, testenv.Trino(t))
		require.NoError(t, err)
		defer func() { require.NoError(t, client.Close()) }()
		test(&rig{t, engine.Trino(l, client), l, client, delta})
	})
}

// run scans with $0 for an input of every column, and $1 for an input of none.
func (r *rig) run(ctx context.Context, sql string, emit func(catalog.Row) error, oids ...uint32) error {
	table := r.delta.Table
	scan := rewrite.Scan{
		SQL:    strings.NewReplacer("$0", rewrite.InputName(0), "$1", rewrite.InputName(1)).Replace(sql),
		Inputs: []rewrite.Input{{Table: table, Columns: lake.AllColumns(table)}, {Table: table}},
	}
	for _, oid := range oids {
		scan.Columns = append(scan.Columns, laketest.Type(oid))
	}
	return r.Scan(ctx, scan, map[int64]catalog.Delta{table.ID: r.delta}, emit)
}

func (r *rig) rows(sql string, oids ...uint32) (rows []catalog.Row) {
	r.Helper()
	require.NoError(r, r.run(r.Context(), sql, laketest.Collect(&rows), oids...))
	return rows
}

func TestResultsAreCanonicalText(t *testing.T) {
	eachEngine(t, 4, func(r *rig) {
		var (
			outputs []string
			oids    []uint32
			want    []any
		)
		for _, c := range []struct {
			sql  string
			oid  uint32
			want any
		}{
			{"sum(id)", pgtype.NumericOID, 6},
			{"(SELECT count(*) FROM $1)", pgtype.Int8OID, 4},
			{"CAST(-1 AS TINYINT)", pgtype.Int2OID, -1},
			{"CAST(-0.5 AS DECIMAL(4,3))", pgtype.NumericOID, "-0.500"},
			{"CAST(0 AS DECIMAL(38,20))", pgtype.NumericOID, "0.00000000000000000000"},
			{"'1.10'", pgtype.NumericOID, "1.10"},
			{"CAST('1e23' AS DOUBLE)", pgtype.Float8OID, "9.999999999999999e+22"},
			{"CAST('0.1' AS REAL)", pgtype.Float4OID, "0.1"},
			{"NULL", pgtype.TextOID, nil},
			{"max(note) > 'a'", pgtype.BoolOID, "t"},
			{"CAST(TIMESTAMP '2024-07-01 12:00:00.25' AS TIMESTAMP WITH TIME ZONE)", pgtype.TimestamptzOID, "2024-07-01 12:00:00.25+00"},
		} {
			outputs, oids, want = append(outputs, c.sql), append(oids, c.oid), append(want, c.want)
		}
		require.Equal(r, []catalog.Row{laketest.Row(want...)}, r.rows("SELECT "+strings.Join(outputs, ", ")+" FROM $0", oids...))

		r.delta = laketest.Delta(r.delta.Table, r.delta.Base.Location, laketest.Change(-1, 2, "note 2"), laketest.Change(1, 9, nil))
		require.Equal(r, []catalog.Row{laketest.Row(9), laketest.Row(3), laketest.Row(1)},
			r.rows("SELECT id FROM $0 ORDER BY id DESC LIMIT 3", pgtype.Int8OID))
	})
}

func TestErrors(t *testing.T) {
	const rows = 100_000
	eachEngine(t, rows, func(r *rig) {
		raise := map[rewrite.Dialect]string{rewrite.Trino: "fail", rewrite.DuckDB: "error"}[r.Dialect()]
		divide := map[rewrite.Dialect]string{rewrite.Trino: "/", rewrite.DuckDB: "//"}[r.Dialect()]
		for output, code := range map[string]string{
			fmt.Sprint("id + ", 1<<63-rows+1): pgerr.NumericOutOfRange, // Only the last row overflows.
			"CAST(id * 100000 AS INTEGER)":    pgerr.NumericOutOfRange,
			"CAST(id AS DECIMAL(3,1))":        pgerr.NumericOutOfRange,
			raise + "('value out of range')":  pgerr.NumericOutOfRange,
			"1 " + divide + " id":             pgerr.DivisionByZero,
			raise + "('division by zero')":    pgerr.DivisionByZero,
			"CAST(note AS BIGINT)":            pgerr.SystemError,
			"no_such_column":                  pgerr.SystemError,
			"id, id AS one_column_too_many":   pgerr.SystemError,
		} {
			err := r.run(r.Context(), "SELECT "+output+" FROM $0", func(catalog.Row) error { return nil }, pgtype.Int8OID)
			require.Error(r, err, output)
			require.Equal(r, code, pgerr.From(err).Code, "%s: %v", output, err)
		}
	})
}

func TestIrregularValuesAreNeverTakenForNull(t *testing.T) {
	eachEngine(t, 0, func(r *rig) {
		days := &catalog.Table{Name: "days", Columns: []catalog.Column{laketest.Column("d", laketest.Type(pgtype.DateOID))}}
		r.delta = laketest.Delta(days, "", laketest.Change(1, "infinity"))
		require.ErrorContains(r, r.run(r.Context(), "SELECT d FROM $0", nil, pgtype.DateOID), "irregular values in column d")
	})
}

// endless has 10^12 rows, so a test that reads it ends only if the engine streams and stops.
const endless = " FROM $0 AS a, $0 AS b, $0 AS c"

// awaitQueries waits until Trino lists that many unfinished queries with the marker.
func (r *rig) awaitQueries(marker string, want int64) {
	ctx, cancel := context.WithTimeout(r.Context(), time.Minute)
	defer cancel()
	query := "SELECT count(*) FROM system.runtime.queries WHERE state IN ('RUNNING', 'FINISHING') AND query LIKE 'WITH%" + marker + "%'"
	for reached := r.client == nil; !reached; {
		require.NoError(r, r.client.Query(ctx, query, func(values []any) error {
			reached = values[0] == want
			return nil
		}))
	}
}

func TestScansStreamAndStop(t *testing.T) {
	eachEngine(t, 10_000, func(r *rig) {
		marker := fmt.Sprint("marker", time.Now().UnixNano())
		enough := errors.New("enough")
		err := r.run(r.Context(), "SELECT a.id + b.id + c.id AS "+marker+endless, func(catalog.Row) error { return enough }, pgtype.Int8OID)
		require.ErrorIs(r, err, enough)
		r.awaitQueries(marker, 0)

		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		ended := make(chan error)
		go func() {
			ended <- r.run(ctx, "SELECT max((a.id * b.id + c.id) % 7) AS "+marker+endless, nil, pgtype.Int8OID)
		}()
		r.awaitQueries(marker, 1)
		time.AfterFunc(100*time.Millisecond, cancel)
		require.ErrorIs(r, <-ended, context.Canceled)
		r.awaitQueries(marker, 0)
	})
}

func TestFiltersReachTheFiles(t *testing.T) {
	eachEngine(t, 0, func(r *rig) {
		accounts := r.delta.Table
		location := laketest.WriteSpoiled(r, r.lake, accounts, func(content []byte) { clear(content[4:200]) }, laketest.Range(1, 0, 1000)...)
		location = laketest.Write(r, r.lake, laketest.Delta(accounts, location, laketest.Range(1, 1000, 2000)...))
		thinned := laketest.Write(r, r.lake, laketest.Delta(accounts, location, slices.Concat(laketest.Range(-1, 5, 6), laketest.Range(-1, 1501, 1502))...))

		for _, base := range []string{location, thinned} {
			r.delta = laketest.Delta(accounts, base)
			require.Equal(r, []catalog.Row{laketest.Row("note 1500")},
				r.rows("SELECT a.note FROM $0 AS a, $0 AS b WHERE a.id = 1500 AND b.id = 1999", pgtype.TextOID))
			if r.Dialect() == rewrite.DuckDB { // Trino may start the scan before it knows the other side's keys.
				require.Equal(r, []catalog.Row{laketest.Row("note 1500")},
					r.rows("SELECT note FROM $0 JOIN (SELECT max(id) - 499 AS wanted FROM $0 WHERE id > 1000) ON id = wanted", pgtype.TextOID))
			}
			require.Error(r, r.run(r.Context(), "SELECT note FROM $0 WHERE id = 7", laketest.Collect(new([]catalog.Row)), pgtype.TextOID))
		}
	})
}
