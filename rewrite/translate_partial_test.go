package rewrite_test

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/analytics/querygen"
	"github.com/hybridproxy/hybridproxy/rewrite"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
)

// The proxy leaves part of a query to Postgres only if its tables are large. The rig runs whatever Translate gives,
// so here one condition that no engine has is enough to force that route.

var (
	seed    = flag.Uint64("seed", 1, "the seed of the random queries")
	queries = flag.Int("queries", 0, "how many random queries to run on each engine, if not the usual number")
)

const partialScript = `
CREATE FUNCTION in_postgres(anyelement) RETURNS boolean IMMUTABLE LANGUAGE sql AS 'SELECT true';
CREATE FUNCTION shown(anyelement) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT CASE WHEN num_nulls($1) = 0 THEN format(''%s'', $1) END';
CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CREATE TYPE mood AS ENUM ('sad', 'calm', 'glad');
CREATE TYPE pair AS (a int, b text);
`

// carried holds edge values of the types that an engine does not compute with, or does not order.
var carried = map[string][]string{
	"interval":                   {"0", "1 mon -1 day", "-00:00:00.000001"},
	"money":                      {"0", "-1234.56"},
	"numeric(50,2)":              {"0", "1e45"},
	"numeric(3,-2)":              {"0", "-1200"},
	"timestamp(0)":               {"1969-12-31 23:59:59", "2024-01-01"},
	"timetz":                     {"12:00+02", "24:00-14"},
	"bpchar":                     {"", "a  "},
	`"char"`:                     {"a", "B"},
	"name":                       {"", "a b"},
	"oid":                        {"0", "4294967295"},
	"bit(3)":                     {"000", "101"},
	"varbit":                     {"", "10"},
	"inet":                       {"10.0.0.1", "::1/64"},
	"json":                       {"null", ` {"a": 1,  "a": "\\"}`},
	"jsonb":                      {"null", `{"a": 1.0}`, `{"a": 1}`},
	"xml":                        {"", "<a>b</a>"},
	"point":                      {"(0,-0)", "(0.1,NaN)"},
	"tsvector":                   {"", "'a b':1"},
	"int4range":                  {"empty", "[1,)"},
	"int4[]":                     {"{}", "{{1},{NULL}}", "[0:0]={1}"},
	"text[]":                     {`{""}`, `{"NULL",NULL,"\\\""}`},
	"mood":                       {"glad", "sad"},
	"pair":                       {"(,)", `(1,"a b")`},
	`text COLLATE "en-x-icu"`:    {"a", "B", "é"},
	`varchar COLLATE "caseless"`: {"a", "B"},
}

func edgeValues(typeName string) []string { return slices.Concat(edges[typeName], carried[typeName]) }

func everyType() []string {
	return slices.Concat(slices.Sorted(maps.Keys(edges)), slices.Sorted(maps.Keys(carried)))
}

func folds(translation *rewrite.Translation) bool {
	return strings.Contains(translation.Finish, "hybrid_partial_")
}

// checkInPart compares a query with Postgres. It returns nil if no engine can take any part of it.
func checkInPart(t *testing.T, r *rig, sql string) *rewrite.Translation {
	t.Helper()
	s, err := r.prepare(sql)
	require.NoError(t, err, sql)
	got, translation, err := r.answer(s)
	if err != nil {
		assert.NotErrorAs(t, err, new(*pgconn.PgError), sql) // It would be the statement's.
		return nil
	}
	ordered := s.Select.GetSortClause() != nil
	assert.Equal(t, r.expected(s).lines(ordered), got.lines(ordered), "%s\n%.3000s%v", sql, describe(translation), got.cause)
	return translation
}

// planPartialTrials has a trial for each type, of the aggregates that the engine starts and Postgres finishes.
func planPartialTrials() (trials []*trial, script string) {
	for i, typeName := range everyType() {
		tr := &trial{table: fmt.Sprint("edges_", i), folds: true, inPart: true}
		trials, script = append(trials, tr), script+tr.create([]string{typeName})
	}
	return trials, partialScript + script + failureSQL
}

func aggregateNames() []string {
	names := slices.Collect(maps.Keys(allow.Recipes))
	for _, aggregate := range allow.Aggregates {
		names = append(names, aggregate.Name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// sortAggregates makes claims of the aggregates that the engine starts. It checks the others, for which the engine
// only carries the rows.
func (tr *trial) sortAggregates(t *testing.T, r *rig) {
	for _, name := range aggregateNames() {
		sql := fmt.Sprintf("SELECT n, %s(a) FROM %s WHERE in_postgres(n) GROUP BY n", name, tr.table)
		s, err := r.prepare(sql)
		if err != nil {
			require.Equal(t, "42883", failed(err).failure, "%s: %v", sql, err) // The type has no such aggregate.
			continue
		}
		translation, err := r.translate(s)
		require.NoError(t, err, sql)
		if folds(translation) {
			tr.claims = append(tr.claims, name+"(a)")
		} else {
			require.NotNil(t, checkInPart(t, r, sql), sql)
		}
	}
	require.Contains(t, tr.claims, "count(a)")
}

// Each aggregate of each type must give Postgres's value, type and error on every pair of edge values, and each value
// must come through a grouping by the engine unchanged.
func TestPartialPushdownOnEdgeValues(t *testing.T) {
	trials, script := planPartialTrials()
	eachEngine(t, script, func(t *testing.T, r *rig) {
		var folded int
		for i, tr := range trials {
			if tr.sound == nil {
				tr.sortAggregates(t, r)
				tr.sortRows(t, r)
			}
			folded += len(tr.claims)
			// To Trino, the types that it only carries are all the same.
			if !*long && r.engine.Dialect() == rewrite.Trino && i > len(edges) {
				continue
			}
			tr.checkValues(t, r, 0, len(tr.claims))
			tr.checkErrors(t, r)
			grouped := "SELECT shown(a), pg_typeof(a)::text, count(*) FROM " + tr.table + " GROUP BY 1, 2"
			require.NotNil(t, checkInPart(t, r, grouped), grouped)
		}
		assert.Greater(t, folded, 2*len(trials))
	})
}

func TestPartialPushdownOnRandomQueries(t *testing.T) {
	eachEngine(t, querygen.Schema, func(t *testing.T, r *rig) {
		total := map[rewrite.Dialect]int{rewrite.DuckDB: 250, rewrite.Trino: 15}[r.engine.Dialect()]
		if *long {
			total *= 20
		}
		if *queries > 0 {
			total = *queries
		}
		generator := querygen.New(*seed)
		generator.Foreign, generator.InPart = 100, true
		var inPart, folded int
		for range total {
			translation := checkInPart(t, r, generator.Next().SQL)
			if translation != nil && translation.Remainder != "" {
				inPart++
			}
			if translation != nil && folds(translation) {
				folded++
			}
		}
		t.Logf("%d queries from seed %d: Postgres joined or aggregated in %d, and combined the engine's aggregates in %d", total, *seed, inPart, folded)
		assert.Greater(t, inPart, total/2)
		assert.Greater(t, folded, total/20)
	})
}
