package conformance

import (
	"flag"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

// check gives a property twenty times the cases in a long run.
func check(t *testing.T, property func(*rapid.T)) {
	if checks := flag.Lookup("rapid.checks").Value; rig.Long() && checks.String() == "20" {
		require.NoError(t, checks.Set("400"))
	}
	rapid.Check(t, property)
}

func TestRandomTransactions(t *testing.T) {
	replay := rig.NewReplay(t, rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...), rig.AllResident)
	seen := map[string]int{}
	check(t, func(t *rapid.T) {
		w := &workload{T: t, oracle: rig.Connect(t, replay.Oracle), proxy: rig.Connect(t, replay.Proxy), mover: rig.Connect(t, replay.Proxy), seen: seen}
		w.both("DROP TABLE IF EXISTS a, b")
		for _, sql := range w.schema() {
			w.both(sql)
		}
		for range 25 {
			w.transaction()
			w.move()
		}
		w.mover.Must("CALL hybrid.evict()")
		w.both("TABLE a")
		w.both("TABLE b")
	})
	t.Logf("outcomes: %v", seen)
	for _, outcome := range []string{"changed rows", "read rows", "on the lake", "23505", "23503"} {
		require.Positive(t, seen[outcome], outcome)
	}
}

// A workload draws statements over two tables, a and b, each with the columns id, k, s and v. Values are few, so
// that rows meet.
type workload struct {
	*rapid.T
	oracle, proxy, mover *rig.Conn
	keyed                map[string]bool
	seen                 map[string]int
}

func (w *workload) pick(options ...string) string {
	return rapid.SampledFrom(options).Draw(w.T, "choice")
}

func (w *workload) chance(oneIn int) bool {
	return rapid.IntRange(1, oneIn).Draw(w.T, "chance") == oneIn
}

// expand replaces each placeholder with something drawn.
func (w *workload) expand(template string) string {
	before, rest, found := strings.Cut(template, "{")
	if !found {
		return template
	}
	name, after, _ := strings.Cut(rest, "}")
	return before + w.expand(w.pick(grammar[name]...)) + w.expand(after)
}

var grammar = map[string][]string{
	"n":       strings.Fields("3 7 0 1 2 4 5 6 8 9 10 11"),
	"int":     {"{n}", "{n}", "{n}", "{n}", "NULL"},
	"text":    {"'p'", "'P'", "'q'", "'r'", "'s'", "'t u'", "''", "NULL"},
	"row":     {"({n}, {int}, {text}, {int})"},
	"rows":    {"{row}", "{row}", "{row}, {row}"},
	"column":  {"id", "k", "v"},
	"compare": {"=", "=", "<", ">=", "<>"},
	"join":    {"JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"},
	"x": {
		"x.id = {n}", "x.{column} {compare} {n}", "x.{column} IN ({n}, {int})", "x.{column} BETWEEN {n} AND {n}", "x.s = {text}",
		"lower(x.s) = {text}", "x.{column} IS NULL", "x.k IS DISTINCT FROM {int}", "coalesce(x.k, x.v) = {n}", "(x.k, x.id) > ({n}, {n})",
		"({x} AND {x})", "({x} OR {x})", "NOT ({x})", "x.{column} % 2 = 0", "x.{column} IN (SELECT y.{column} FROM OTHER y WHERE {y})",
		"x.{column} NOT IN (SELECT y.{column} FROM OTHER y WHERE {y})", "EXISTS (SELECT FROM OTHER y WHERE {on})",
		"NOT EXISTS (SELECT FROM THIS y WHERE {on})", "x.id = (SELECT max(y.{column}) FROM THIS y WHERE {y})",
	},
	"y":  {"y.id = {n}", "y.{column} {compare} {n}", "y.s = {text}", "y.{column} IS NULL", "true"},
	"on": {"x.{column} = y.{column}", "x.{column} = y.{column} AND {y}", "x.id = y.k + 1"},
	// No row's new key depends on another's, or the order of the rows would decide whether they clash.
	"set": {"v = x.v + 1", "v = {int}", "k = {int}", "s = {text}", "id = {n}", "(k, s) = ({int}, {text})"},
	"read": {
		"SELECT * FROM THIS x WHERE {x}",
		"SELECT count(*), sum(v), min(s), max(id) FROM THIS x WHERE {x}",
		"SELECT id, k FROM THIS x WHERE {x} ORDER BY id DESC, k LIMIT {n}",
		"SELECT k FROM THIS x ORDER BY k NULLS FIRST LIMIT 2 OFFSET {n}",
		"SELECT * FROM THIS x {join} OTHER y ON {on} WHERE {x}",
		"SELECT * FROM THIS x {join} OTHER y ON {on} WHERE {y}",
		"SELECT * FROM THIS x {join} THIS y USING (k) WHERE {x} AND {y}",
		"SELECT x.*, (SELECT sum(y.v) FROM OTHER y WHERE {on}) FROM THIS x WHERE {x}",
		"SELECT * FROM (SELECT k AS id, id AS k, s, sum(v) AS v FROM THIS GROUP BY 1, 2, 3) x WHERE {x}",
		"SELECT * FROM THIS x WHERE {x} FOR UPDATE",
	},
	"write": {
		"INSERT INTO THIS VALUES {rows}",
		"INSERT INTO THIS VALUES {rows} ON CONFLICT DO NOTHING RETURNING *",
		"INSERT INTO THIS SELECT * FROM OTHER x WHERE {x} ORDER BY id, k, s, v LIMIT 3 ON CONFLICT DO NOTHING",
		"UPDATE THIS x SET {set} WHERE {x} RETURNING *",
		"UPDATE THIS x SET {set} WHERE x.id = {n}",
		"UPDATE THIS x SET v = x.v + 1 FROM OTHER y WHERE {on} AND {x} RETURNING x.*",
		"DELETE FROM THIS x WHERE {x} AND {x} RETURNING id",
		"DELETE FROM THIS x USING OTHER y WHERE {on} AND y.id = {n}",
		"MERGE INTO THIS x USING (VALUES {row}) y (id, k, s, v) ON x.id = y.id WHEN MATCHED AND x.v > {n} THEN DELETE " +
			"WHEN MATCHED THEN UPDATE SET v = {int} WHEN NOT MATCHED THEN INSERT VALUES (y.id, y.k::int, y.s, y.v::int)",
		"WITH gone AS (DELETE FROM THIS x WHERE x.id = {n} RETURNING *) SELECT * FROM gone x LEFT JOIN THIS y ON {on}",
	},
	"upsert": {"INSERT INTO THIS AS x VALUES {rows} ON CONFLICT (id) DO UPDATE SET {set} RETURNING *"},
	"index": {
		"CREATE INDEX ON THIS (k)", "CREATE INDEX ON THIS (v, s)", "CREATE UNIQUE INDEX ON THIS (k, s)", "CREATE INDEX ON THIS (lower(s))",
		"CREATE UNIQUE INDEX ON THIS (lower(s)) WHERE k > 5", "CREATE UNIQUE INDEX ON THIS (s, k) NULLS NOT DISTINCT",
		"ALTER TABLE THIS ADD CHECK (v <> 4)",
	},
	"action": {"CASCADE", "NO ACTION", "SET NULL", "RESTRICT"},
	"defer":  {"", "DEFERRABLE INITIALLY DEFERRED"},
}

func (w *workload) about(table, template string) string {
	return strings.NewReplacer("THIS", table, "OTHER", map[string]string{"a": "b", "b": "a"}[table]).Replace(w.expand(template))
}

func (w *workload) schema() (statements []string) {
	w.keyed = map[string]bool{}
	for _, table := range []string{"a", "b"} {
		templates := []string{"CREATE TABLE THIS (id int, k int, s text, v int) USING " + w.pick("hybrid", "hybrid", "hybrid", "heap")}
		if w.keyed[table] = !w.chance(4); w.keyed[table] {
			templates = append(templates, "ALTER TABLE THIS ADD PRIMARY KEY (id)")
		}
		if table == "b" && w.keyed["a"] && !w.chance(3) {
			templates = append(templates, "ALTER TABLE b ADD FOREIGN KEY (k) REFERENCES a ON DELETE {action} ON UPDATE {action} {defer}")
		}
		for range rapid.IntRange(0, 2).Draw(w.T, "indexes") {
			templates = append(templates, "{index}")
		}
		for range 8 {
			templates = append(templates, "INSERT INTO THIS VALUES {row}")
		}
		for _, template := range templates {
			statements = append(statements, w.about(table, template))
		}
	}
	return statements
}

func (w *workload) statement() string {
	table := w.pick("a", "b")
	if w.keyed[table] && w.chance(8) {
		return w.about(table, "{upsert}")
	}
	return w.about(table, w.pick("{write}", "{read}", "{write}"))
}

func (w *workload) transaction() {
	if !w.chance(3) {
		w.both(w.statement())
		return
	}
	w.both(w.pick("BEGIN", "BEGIN ISOLATION LEVEL REPEATABLE READ"))
	for range rapid.IntRange(1, 4).Draw(w.T, "statements") {
		w.both("SAVEPOINT s")
		if w.both(w.statement()); w.oracle.TxStatus() == 'E' || w.chance(6) {
			w.both("ROLLBACK TO s")
		}
		if w.chance(6) {
			w.mover.Must("CALL hybrid.flush()")
		}
	}
	w.both(w.pick("COMMIT", "COMMIT", "ROLLBACK"))
}

func (w *workload) move() {
	if call := w.pick("evict()", "", "", "flush()", "evict('a')", "evict('b')"); call != "" {
		outcome := w.mover.Run("CALL hybrid." + call)
		require.Contains(w, []string{"", "42809"}, outcome.Code(), "%s\n%s", call, outcome) // The table may be plain.
		w.Log(call)
	}
}

func (w *workload) both(sql string) {
	w.Log(sql)
	step, extended, ordered := rig.Step{SQL: sql}, w.chance(3), rig.Ordered(sql)
	want, got := w.oracle.Play(step, extended), w.proxy.Play(step, extended)
	// Which constraint a statement breaks first depends on the order of the stored rows, unless it lists them itself.
	if strings.HasPrefix(want.Code(), "23") && strings.HasPrefix(got.Code(), "23") && !strings.HasPrefix(sql, "INSERT") {
		got.Err = want.Err
	}
	require.Equal(w, want.Trace(ordered), got.Trace(ordered), "%s\n%s", sql, got)
	switch {
	case want.Err != nil:
		w.seen[want.Code()]++
	case strings.HasPrefix(sql, "SELECT") && len(want.Rows()) > 0:
		w.seen["read rows"]++
		if got := w.proxy.OnLake(step, extended); got.Code() != unsupported {
			require.Equal(w, want.Trace(ordered), got.Trace(ordered), "on the lake: %s\n%s", sql, got)
			w.seen["on the lake"]++
		}
	case slices.Contains([]string{"UPDATE", "DELETE", "MERGE"}, strings.Fields(sql)[0]) && !strings.HasSuffix(want.Results[0].Tag, " 0"):
		w.seen["changed rows"]++
	}
}
