package rewrite_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/rewrite"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

var long = flag.Bool("long", false, "also run the checks that take a query of Trino's each")

// A trial is the claims that share a table. The table has a row, numbered n, for each choice of edge values.
// For aggregates it has a group, numbered n, for each pair of them.
type trial struct {
	table string
	rows  int
	folds bool
	// inPart says that Postgres is to finish the aggregates, over what the engine has made of parts of each group.
	inPart bool
	claims []string
	// sound holds, for each claim, the rows on which it gives a value.
	sound [][]int
	// failing holds, for each claim, the rows on which Postgres raises, by SQLSTATE.
	failing []map[string][]int
}

func planTrials(claims []claim) (trials []*trial, script string) {
	byTypes := map[string]*trial{}
	for _, c := range claims {
		key := fmt.Sprint(c.types, c.folds)
		if byTypes[key] == nil {
			tr := &trial{table: "edges_" + strconv.Itoa(len(trials)), folds: c.folds}
			byTypes[key], trials = tr, append(trials, tr)
			script += tr.create(c.types)
		}
		byTypes[key].claims = append(byTypes[key].claims, c.sql)
	}
	return trials, script + failureSQL + "CREATE TABLE one AS SELECT 1 AS one;"
}

func (tr *trial) create(types []string) string {
	if tr.folds {
		types = []string{types[0], types[0]}
	}
	var columns, sources []string
	tr.rows = 1
	for i, t := range types {
		values := []string{"NULL"}
		for _, value := range edgeValues(t) {
			values = append(values, tree.PostgresString(value))
		}
		tr.rows *= len(values)
		columns = append(columns, fmt.Sprintf("%c::%s", 'a'+i, t))
		sources = append(sources, fmt.Sprintf("unnest(ARRAY[%s]) %c", strings.Join(values, ", "), 'a'+i))
	}
	query := "SELECT (row_number() OVER ())::int AS n, " + strings.Join(columns, ", ") + " FROM " + strings.Join(sources, ", ")
	if tr.folds {
		second := "b"
		if edges[types[0]] != nil {
			second = "CASE WHEN a = b THEN a ELSE b END" // Which of 0 and -0 is their minimum depends on the order of the rows.
		}
		query = "WITH pairs AS (" + query + ") SELECT n, a, 1 AS part FROM pairs UNION ALL SELECT n, " + second + ", 2 FROM pairs"
		if tr.inPart {
			query += " UNION ALL SELECT n, a, 2 FROM pairs"
		}
	}
	return "CREATE TABLE " + tr.table + " AS " + query + ";\n"
}

// query computes some claims on some rows each. The join makes it a Remainder if any of that is left to Postgres.
func (tr *trial) query(claims []string, rows [][]int) string {
	outputs, group := []string{"n"}, ""
	for i, sql := range claims {
		chosen := "n = ANY ('{" + strings.Trim(strings.ReplaceAll(fmt.Sprint(rows[i]), " ", ","), "[]") + "}')"
		switch {
		case tr.folds:
			sql, group = sql+" FILTER (WHERE "+chosen+")", " GROUP BY n"
		case len(rows[i]) < tr.rows:
			sql = "CASE WHEN " + chosen + " THEN " + sql + " END"
		}
		outputs = append(outputs, sql)
	}
	if tr.inPart {
		return "SELECT " + strings.Join(outputs, ", ") + " FROM " + tr.table + " WHERE in_postgres(part)" + group
	}
	return "SELECT claims.* FROM (SELECT " + strings.Join(outputs, ", ") + " FROM " + tr.table + group + ") claims, one"
}

// translated requires the engine to do all the aggregating, or to start it if the query calls in_postgres.
func translated(t *testing.T, r *rig, sql string) (*statement, *rewrite.Translation) {
	s, err := r.prepare(sql)
	require.NoError(t, err, sql)
	translation, err := r.translate(s)
	require.NoError(t, err, sql)
	if strings.Contains(sql, "in_postgres(") {
		require.True(t, folds(translation), sql)
	} else {
		require.Empty(t, translation.Remainder, sql)
	}
	return s, translation
}

// try returns what Postgres and the engine make of a query, and whether the engine may give up on it.
func try(t *testing.T, r *rig, sql string) (want, got outcome, narrow bool) {
	s, translation := translated(t, r, sql)
	return r.expected(s), r.run(s, translation), translation.Narrow
}

// keepSound drops the rows on which the engine gives up, as it may where the translation is narrow. It finds them by
// halving. A quick run stops at quarters, and tries one row of each.
func (tr *trial) keepSound(t *testing.T, r *rig, i int, rows []int) []int {
	s, translation := translated(t, r, tr.query(tr.claims[i:i+1], [][]int{rows}))
	switch {
	case !translation.Narrow || r.run(s, translation).failure != pgerr.NumericOutOfRange:
		return rows
	case len(rows) == 1:
		return nil
	case !*long && len(rows) <= tr.rows/4:
		return tr.keepSound(t, r, i, rows[len(rows)/2:][:1])
	}
	return slices.Concat(tr.keepSound(t, r, i, rows[:len(rows)/2]), tr.keepSound(t, r, i, rows[len(rows)/2:]))
}

func (tr *trial) show(r *rig, i, row int) string {
	return fmt.Sprint(tr.claims[i], " on ", r.exec(fmt.Sprintf("SELECT * FROM %s WHERE n = %d", tr.table, row), nil, nil).lines(true))
}

const failureSQL = `CREATE FUNCTION failure(query text, n int) RETURNS text LANGUAGE plpgsql AS $$
BEGIN EXECUTE query USING n; RETURN ''; EXCEPTION WHEN OTHERS THEN RETURN SQLSTATE; END $$;`

// sortRows tells the rows on which each claim gives a value from those on which Postgres raises.
func (tr *trial) sortRows(t *testing.T, r *rig) {
	for i, sql := range tr.claims {
		query := tree.PostgresString("SELECT " + sql + " FROM " + tr.table + " WHERE n = $1")
		byFailure := map[string][]int{}
		for n, row := range r.exec(fmt.Sprintf("SELECT failure(%s, n) FROM generate_series(1, %d) n", query, tr.rows), nil, nil).rows {
			byFailure[row[0].Text] = append(byFailure[row[0].Text], n+1)
		}
		tr.sound = append(tr.sound, tr.keepSound(t, r, i, byFailure[""]))
		delete(byFailure, "")
		tr.failing = append(tr.failing, byFailure)
		least := 0
		if *long {
			least = tr.rows / 4
		}
		assert.Greater(t, len(tr.sound[i]), least, "%s gives a value on too few rows", tr.show(r, i, 1))
	}
}

func (tr *trial) checkValues(t *testing.T, r *rig, from, to int) {
	want, got, _ := try(t, r, tr.query(tr.claims[from:to], tr.sound[from:to]))
	if slices.Equal(want.lines(false), got.lines(false)) {
		return
	}
	if middle := (from + to) / 2; middle > from {
		tr.checkValues(t, r, from, middle)
		tr.checkValues(t, r, middle, to)
		require.True(t, t.Failed(), "claims hold alone but not together: %v: %v", tr.claims[from:to], got.cause)
		return
	}
	wanted, given := want.lines(false), got.lines(false)
	for i := range min(len(wanted), len(given)) {
		if wanted[i] != given[i] {
			row, _ := strconv.Atoi(strings.Trim(strings.Fields(wanted[i])[0], `"`))
			t.Errorf("%s: Postgres gives %s, and the engine %s (%v)", tr.show(r, from, row), wanted[i], given[i], got.cause)
			return
		}
	}
	t.Errorf("%s: the engine gives %d rows, not %d", tr.claims[from], len(got.rows), len(want.rows))
}

// checkErrors takes a query for each, so it tries only the first and last rows that raise. A quick run gives Trino
// every fourth claim.
func (tr *trial) checkErrors(t *testing.T, r *rig) {
	for i, failing := range tr.failing {
		if !*long && r.engine.Dialect() == rewrite.Trino && (i+tr.rows)%4 != 0 {
			continue
		}
		for _, code := range slices.Sorted(maps.Keys(failing)) {
			for _, row := range slices.Compact([]int{failing[code][0], failing[code][len(failing[code])-1]}) {
				_, got, narrow := try(t, r, tr.query(tr.claims[i:i+1], [][]int{{row}}))
				if givesUp := narrow && got.failure == pgerr.NumericOutOfRange; got.failure != code && !givesUp {
					t.Errorf("%s: Postgres raises %s, and the engine gives %v", tr.show(r, i, row), code, got.cause)
				}
			}
		}
	}
}

// Every entry of the allow-list must give Postgres's value, type and error on every choice of edge values.
// DuckDB comes first and finds the rows that are beyond an engine, so that Trino can be given the rest in one query.
func TestAllowListOnEdgeValues(t *testing.T) {
	trials, script := planTrials(append(allowListClaims(), syntaxClaims()...))
	eachEngine(t, script, func(t *testing.T, r *rig) {
		for _, tr := range trials {
			if tr.sound == nil {
				tr.sortRows(t, r)
			}
			tr.checkValues(t, r, 0, len(tr.claims))
			tr.checkErrors(t, r)
		}
	})
}

// Postgres picks a quotient's scale from the leading digits of its operands, so these have every length.
func TestQuotientsOfRandomNumbers(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	number := func() string {
		digits := 1 + random.Int64N([]int64{9, 100, 10_001, 1_000_000, 99_999_999}[random.IntN(5)])
		return fmt.Sprintf("%de-2", digits*[]int64{1, 1, -1}[random.IntN(3)])
	}
	rows := make([]string, 5000)
	for i := range rows {
		rows[i] = fmt.Sprintf("(%s, %s)", number(), number())
	}
	script := "CREATE TABLE one AS SELECT 1 AS one; CREATE TABLE pairs AS SELECT a::numeric(8,2), b::numeric(12,5) FROM (VALUES " +
		strings.Join(rows, ", ") + ") v (a, b) WHERE abs(a / b) > 0.0001"
	eachEngine(t, script, func(t *testing.T, r *rig) {
		want, got, _ := try(t, r, "SELECT q.* FROM (SELECT a, b, a / b, a / 7 * 1.2 + b, round(a / b, 3) FROM pairs) q, one")
		require.NoError(t, got.cause)
		require.Greater(t, len(want.rows), 4000)
		require.Equal(t, want.lines(false), got.lines(false))
	})
}
