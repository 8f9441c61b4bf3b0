package rewrite_test

import (
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/rewrite"
)

var rewriteGoldens = flag.Bool("rewrite", false, "rewrite the golden translations")

var parameters = regexp.MustCompile(`(?m)^-- with (.*)$`)

// Each file holds cases of the form "query ---- translation for DuckDB". Every case also runs on both engines, and
// must give Postgres's answer.
func TestGoldenTranslations(t *testing.T) {
	files, err := filepath.Glob("testdata/*.golden")
	require.NoError(t, err)
	require.NotEmpty(t, files)
	eachEngine(t, readFile(t, "testdata/shop.sql"), func(t *testing.T, r *rig) {
		for _, file := range files {
			golden := readFile(t, file)
			var cases []string
			for block := range strings.SplitSeq(strings.TrimSpace(golden), "\n\n") {
				sql, _, _ := strings.Cut(block, "\n----")
				cases = append(cases, sql+"\n----\n"+checkCase(t, r, sql))
			}
			switch actual := strings.Join(cases, "\n"); {
			case r.engine.Dialect() != rewrite.DuckDB:
			case *rewriteGoldens:
				require.NoError(t, os.WriteFile(file, []byte(actual), 0o600))
			default:
				assert.Equal(t, golden, actual, file)
			}
		}
	})
}

func checkCase(t *testing.T, r *rig, sql string) string {
	var values []string
	if found := parameters.FindStringSubmatch(sql); found != nil {
		values = strings.Split(found[1], " | ")
	}
	s, err := r.prepare(sql, values...)
	require.NoError(t, err, sql)
	got, translation, err := r.answer(s)
	if err != nil {
		return "error: " + err.Error() + "\n"
	}
	ordered := s.Select.GetSortClause() != nil || strings.Contains(sql, "-- ordered")
	assert.Equal(t, r.expected(s).lines(ordered), got.lines(ordered), "%s\n%s%v", sql, describe(translation), got.cause)
	return describe(translation)
}
