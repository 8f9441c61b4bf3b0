package rewrite_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

const trinoFaultsScript = `
CREATE TABLE t (n int, i int, k int, wide bigint, level real, day date, at timestamptz, code char(3), label text);
INSERT INTO t VALUES
    (1, 1, 1, 9223372036854775807, 0.5, '2024-01-01', '2024-01-01 00:00+00', 'a', 'a'),
    (2, 2, NULL, 9223372036854775807, 'NaN', '2024-01-02', '2024-01-02 00:00+00', 'b', 'a '),
    (3, 3, NULL, 1, 2, '2024-01-03', '2024-01-03 00:00+00', 'ab', 'b'),
    (4, NULL, 1, NULL, NULL, NULL, NULL, NULL, NULL);
CREATE TABLE u AS SELECT 1 AS i;
CREATE TABLE nothing (i int);`

func TestKnownFaultsOfTrinoAreAvoided(t *testing.T) {
	eachEngine(t, trinoFaultsScript, func(t *testing.T, r *rig) {
		for sql := range strings.Lines(readFile(t, "testdata/trino_faults.sql")) {
			if sql == "\n" || strings.HasPrefix(sql, "--") {
				continue
			}
			want, got, _ := try(t, r, sql)
			assert.NoError(t, want.cause, sql)
			assert.Equal(t, want.lines(false), got.lines(false), "%s%v", sql, got.cause)
		}
	})
}
