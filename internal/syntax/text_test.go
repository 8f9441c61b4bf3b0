package syntax_test

import (
	"testing"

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
