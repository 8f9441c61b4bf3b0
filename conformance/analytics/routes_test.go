package analytics

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

func TestShop(t *testing.T) {
	coldStudy(t, readFile(t, "testdata/shop.sql")).eachEngine(t, func(r *reader) {
		for _, test := range []struct {
			name string
			run  func(*reader)
		}{
			{"statements", func(r *reader) { r.script("testdata/statements.sql") }},
			{"describe", describeAgreesWithRows},
			{"auto", autoChoosesByCost},
			{"partial", partialPushdown},
			{"order", orderSurvivesTheFallback},
			{"column grants", columnGrants},
		} {
			r.Run(test.name, func(t *testing.T) { test.run(r.again(t)) })
		}
	})
}

// Engines rewrite IN, ANY and ALL into ranges, joins and aggregates, which is where NULL gets lost.
func TestQuantifiedComparisons(t *testing.T) {
	coldStudy(t, `CREATE TABLE tested (v int); INSERT INTO tested VALUES (NULL), (0), (1), (2), (3);
		CREATE TABLE sets (name int, v int);
		INSERT INTO sets VALUES (1, NULL), (2, 1), (2, 1), (3, 1), (3, 2), (4, 1), (4, NULL), (5, 1), (5, 2), (5, NULL)`).eachEngine(t, func(r *reader) {
		for _, operator := range rig.Size([]string{"=", "<>"}, []string{"=", "<>", "<", "<=", ">", ">="}) {
			var tests []string
			for name := range 6 {
				for _, quantifier := range []string{"ANY", "ALL"} {
					tests = append(tests, fmt.Sprintf("v %s %s (SELECT v FROM sets WHERE name = %d)", operator, quantifier, name))
				}
			}
			r.sameBy(onEngine, "SELECT v, "+strings.Join(tests, ", ")+" FROM tested")
		}
		r.sameBy(onEngine, `SELECT v, v IN (NULL, 1, 2), v NOT IN (1, NULL, 2), v::bigint = ANY ('{1, 2, NULL}'), v IN (NULL, NULL),
			v::numeric IN (1, 2, NULL), date '2020-01-01' + v IN ('2020-01-02', '2020-01-03', NULL), v = 1 OR v = 2 OR v = nullif(1, 1),
			v IN (1, 2, NULL::int + 1), v IN (1, 2, v + NULL) FROM tested`)
		for _, condition := range []string{"v IN (NULL, 1, 2)", "v NOT IN (NULL, 1, 2)", "NOT (v = 1 OR v = 2 OR v = NULL)"} {
			r.sameBy(onEngine, "SELECT v FROM tested WHERE "+condition)
		}
		r.sameBy(onEngine, `SELECT t.v, n.v, t.v IN (SELECT v FROM sets WHERE name = n.v), t.v NOT IN (SELECT v FROM sets WHERE name = n.v + 2)
			FROM tested t, tested n`)
	})
}

func describeAgreesWithRows(r *reader) {
	r.sameInBinary(`
		SELECT city, name, quantity, price, count(*), sum(o.id), avg(price), min(day), max(price)::float4, $1::int2, 'text', NULL,
		       extract(year FROM min(day)), rank() OVER (ORDER BY price)
		FROM orders o JOIN customers c ON c.id = customer WHERE price < $2 GROUP BY 1, 2, 3, 4`, "7", "5.5")

	// Only the plan shows that this has a precision.
	const folded = "SELECT CASE WHEN 1 > 2 THEN quantity ELSE price END FROM orders WHERE "
	r.sameBy(onEngine, folded+"price < 0.1")
	r.route("auto")
	r.sameBy(onEngine, folded+"price < 0.1")
	r.sameBy(onPostgres, folded+"id = 7")
}

func autoChoosesByCost(r *reader) {
	r.route("auto")
	for sql, why := range map[string]string{
		"SELECT city, count(*) FROM customers GROUP BY city":                                "the tables are small",
		"SELECT * FROM orders WHERE id = 7":                                                 "a key or a LIMIT bounds the rows",
		"SELECT id FROM orders ORDER BY id LIMIT 3":                                         "a key or a LIMIT bounds the rows",
		"SELECT sum(price) FROM orders WHERE customer = 7":                                  "Postgres would take",
		"SELECT count(*), max(price) FROM orders WHERE id BETWEEN 100 AND 200":              "Postgres would take",
		"SELECT name, price FROM orders o JOIN customers c ON c.id = customer AND o.id = 7": "",
	} {
		_, plan := r.explain(sql)
		assert.Contains(r, plan, "Route: postgres\nWhy: "+why, sql)
		r.same(sql)
	}
	r.sameBy(onPostgres, "SELECT sum(price) FROM orders WHERE customer = $1", "7")

	const scan = "SELECT day, sum(price) FROM orders WHERE quantity > 2 GROUP BY day"
	r.sameBy(onEngine, scan)
	_, plan := r.explain("(ANALYZE) " + scan)
	assert.Regexp(r, `^Route: lake \((DuckDB|Trino)\)\nWhy: Postgres would take about \d+ ms.*\nEngine SQL: SELECT .*GROUP BY.*\n  hybrid_input_0: public.orders`, plan)
	assert.Contains(r, r.proxy.Value("EXPLAIN (FORMAT JSON) "+scan), `"Hybrid": ["Route: lake`)
}

var fedRows = regexp.MustCompile(`(?m)^ *CTE hybrid_feed_\d+\n.*actual rows=(\d+)`)

// partialPushdown also counts the rows that reach Postgres, out of 36,000 orders.
func partialPushdown(r *reader) {
	r.route("auto")
	for _, c := range []struct {
		took route
		sql  string
	}{
		{inPart, "SELECT band(quantity), count(*), avg(price) FROM orders GROUP BY 1"},
		{inPart, "SELECT doc ->> 'channel', sum(price) FROM orders WHERE doc @> '{}' GROUP BY 1"},
		{inPart, "SELECT count(*) FROM orders WHERE to_tsvector('english', note) @@ to_tsquery('english', 'fox') AND price > 9"},
		{onEngine, "SELECT id FROM orders WHERE price < 1 AND note ~ 'z.+g' ORDER BY id"},
		{inPart, "SELECT region, sum(price) FROM orders, customers c, regions r WHERE c.id = customer AND r.city = c.city GROUP BY 1"},
		{inPart, "SELECT region, total FROM regions FULL JOIN revenue USING (city)"},
		{inPart, "SELECT o.id, n FROM orders o, LATERAL generate_series(1, quantity) n WHERE price < 0.5"},
		{inPart, "SELECT quantity, string_agg(note, ',' ORDER BY id) FROM orders WHERE day = '2024-01-02' GROUP BY 1"},
		{inPart, `WITH RECURSIVE chain AS (SELECT customer AS id FROM orders WHERE price < 0.2
			UNION SELECT referrer FROM customers JOIN chain USING (id)) SELECT * FROM chain`},
	} {
		r.sameBy(c.took, c.sql)
		if r.engine == rig.Trino && !rig.Long() {
			continue
		}
		_, plan := r.explain("(ANALYZE, COSTS OFF, TIMING OFF) " + c.sql)
		feeds := fedRows.FindAllStringSubmatch(plan, -1)
		require.NotEmpty(r, feeds, plan)
		for _, feed := range feeds {
			assert.LessOrEqual(r, len(feed[1]), len("999"), "%s rows reached Postgres for %s", feed[1], c.sql)
		}
	}
}

// Under auto a statement is a UNION ALL of the engine's answer and Postgres's, one of which has no rows.
func orderSurvivesTheFallback(r *reader) {
	r.route("auto")
	r.both("SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0; SET work_mem = '64kB'")
	const sorted = "SELECT id, day FROM orders WHERE quantity = 1 ORDER BY price DESC, id"
	const joined = "SELECT o.id, day, region FROM orders o, regions WHERE quantity = 1 ORDER BY region, price, o.id"
	r.sameBy(onEngine, sorted)
	r.sameBy(inPart, joined)

	r.both("BEGIN; INSERT INTO orders (id, quantity, day) VALUES (0, 1, 'infinity')")
	for _, sql := range []string{sorted, joined} {
		got, gaveUp := r.play(rig.Step{SQL: sql})
		assert.True(r, gaveUp, "no engine reads an infinite date")
		r.compare(rig.Step{SQL: sql}, got)
	}
	r.both("ROLLBACK")
}

func columnGrants(r *reader) {
	role := "clerk_" + strings.ToLower(r.oracle.Database())
	r.both("BEGIN; CREATE ROLE " + role + "; GRANT SELECT (quantity, price) ON orders TO " + role + "; SET ROLE " + role)
	r.same("SELECT quantity, sum(price) FROM orders GROUP BY 1")
	step := rig.Step{SQL: "SELECT count(*) FROM orders WHERE customer > 0", MustFail: true}
	got, _ := r.play(step)
	assert.Equal(r, "42501", r.compare(step, got).Code())
	r.both("ROLLBACK")
}
