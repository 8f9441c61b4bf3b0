package planner

import (
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
)

func shapeOf(sql string) (Shape, bool) { return Skim(sql, &catalog.Directory{}).Shape(sql) }

func TestShapes(t *testing.T) {
	for sql, want := range map[string]string{
		"SELECT a FROM t WHERE id = 5":                          "SELECT a FROM t WHERE id = $1",
		"update t set a = a + -7, b='it''s' where id<>5.50;":    "update t set a = a + -$1, b=$2 where id<>$3;",
		"DELETE FROM t WHERE id IN (1, 'x') AND n >= /* 3 */ 4": "DELETE FROM t WHERE id IN ($1, $2) AND n >= /* 3 */ $3",
		"SELECT a FROM t WHERE id = 1 ORDER BY 1, - -2 LIMIT 3": "SELECT a FROM t WHERE id = $1 ORDER BY 1, - -2 LIMIT 3",
		"SELECT 1 IN (SELECT a FROM t ORDER BY a, 1), 2 = 3":    "SELECT 1 IN (SELECT a FROM t ORDER BY a, 1), 2 = $1",
		"SELECT a::numeric(5, 2), j->>'k' = 'v' FROM t":         "SELECT a::numeric(5, 2), j->>'k' = $1 FROM t",
		// These have none.
		"SELECT * FROM pg_tables WHERE schemaname = 'hybrid_store'":            "",
		"SELECT a = -2147483648, a = -09223372036854775808":                    "",
		"SELECT a + 1 FROM t GROUP BY a + 1":                                   "",
		"SELECT a FROM t WHERE id = 1; SELECT 2":                               "",
		"SELECT a FROM t WHERE id = $1 AND n = 2":                              "",
		"SELECT set_config('a', 'b', false) = 'b'":                             "",
		"EXPLAIN SELECT a FROM t WHERE id = 1":                                 "",
		"DECLARE c CURSOR FOR SELECT a FROM t WHERE id = 1":                    "",
		"SELECT a = 1e3, a = 0x1F, a = 1_000, a = .5, a = 1.2.3, a = 5[1]":     "",
		"SELECT a = E'x', a = B'1', a = U&'x', a = $$x$$, a = date '2020-1-1'": "",
		"SELECT a = '1'::interval year, a = 'con'\n'tinued', a / 2, a = 'open": "",
	} {
		shape, found := shapeOf(sql)
		if require.Equal(t, want != "", found, sql); found {
			require.Equal(t, want, shape.SQL)
			require.Equal(t, sql, shape.Fill(Plan{SQL: shape.SQL}).SQL)
		}
	}
}

func TestLiteralsHavePostgresTypes(t *testing.T) {
	shape, _ := shapeOf("SELECT a IN (2147483647, 2147483649, 9223372036854775809, 1., '1')")
	var types []uint32
	for _, literal := range shape.Literals {
		types = append(types, literal.Type)
	}
	require.Equal(t, []uint32{pgtype.Int4OID, pgtype.Int8OID, pgtype.NumericOID, pgtype.NumericOID, pgtype.UnknownOID}, types)
}

func TestOnlyLoadsOfNumbersKeepTheirParameters(t *testing.T) {
	shape, _ := shapeOf("UPDATE t SET a = 'today' WHERE id = 5")
	plan := Plan{Loads: []Load{{SQL: "SELECT $2", Timeless: true}, {SQL: `SELECT $1, $2, "$1"`, Timeless: true}}}
	require.Equal(t, []Load{{SQL: "SELECT $2", Timeless: true}, {SQL: `SELECT 'today', 5, "$1"`}}, shape.Fill(plan).Loads)
	require.True(t, plan.Loads[1].Timeless, "the shared plan was changed")
}
