package syntax_test

import (
	"testing"

	pg "github.com/pganalyze/pg_query_go/v6"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

func TestPrintKeepsBracketsThatMatter(t *testing.T) {
	for _, expression := range []string{
		"(a < b) IN (true, false)",
		"(a OR b) IS NULL",
		"(a AND b) IS NOT TRUE",
		"(NOT a) = b",
		"(a IS NULL) BETWEEN (b < c) AND (d AND e)",
		"(a IN (SELECT 1)) IS DISTINCT FROM (b LIKE 'x' ESCAPE '!')",
		"(a = b) = ANY (c)",
		"(a || b) COLLATE \"C\" < c",
		"(a + b) AT TIME ZONE (c || d)",
		"(ARRAY[ARRAY[a], ARRAY[b]])[1][1]",
		"(CASE WHEN a THEN b END)[1]",
		"(a SIMILAR TO b) IN (c, d)",
		"(coalesce(a, b))[1] + (greatest(a, b)).x + (ARRAY(SELECT 1))[1]",
		"a = 't'::boolean",
	} {
		parsed, err := syntax.ParseExpr(expression)
		require.NoError(t, err)
		printed, err := syntax.PrintExpr(parsed)
		require.NoError(t, err, expression)
		again, err := syntax.ParseExpr(printed)
		require.NoError(t, err)
		assert.True(t, syntax.Same(parsed, again), "%s became %s", expression, printed)
	}
}

func TestPrintWritesWhatTheLibraryGetsWrong(t *testing.T) {
	for _, sql := range []string{
		`SELECT sum(a) OVER "By Day", sum(a) OVER ("select") FROM t WINDOW "By Day" AS (), "select" AS ("By Day" ORDER BY a)`,
		`SELECT f("A b" => 1)`,
		`SELECT "J".id FROM a JOIN b USING (id) AS "J"`,
		`DECLARE c ASENSITIVE CURSOR FOR SELECT 1`,
		`WITH RECURSIVE r AS (SELECT 'CYCLE a SET b TO 1::int DEFAULT 0 USING') CYCLE a SET "to" TO numeric(2, 1) '1.5' DEFAULT NULL USING p TABLE r`,
	} {
		parsed, err := pg.Parse(sql)
		require.NoError(t, err)
		_, err = syntax.PrintStatement(parsed.GetStmts()[0].GetStmt())
		assert.NoError(t, err, sql)
	}
}

func TestPrintRefusesToChangeTheMeaning(t *testing.T) {
	parsed, err := syntax.ParseExpr("xmlparse(DOCUMENT a PRESERVE WHITESPACE)")
	require.NoError(t, err)
	_, err = syntax.PrintExpr(parsed)
	assert.ErrorContains(t, err, "without a change of meaning")
}
