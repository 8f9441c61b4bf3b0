package planner

import (
	"strings"
	"testing"
	"unicode/utf8"

	pg "github.com/pganalyze/pg_query_go/v6"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

var fuzzSeeds = []string{
	`SELECT a.id, count(*) FROM t a JOIN v USING (id) LEFT JOIN p ON p.id = a.n WHERE a.id IN (1, $1) GROUP BY 1 ORDER BY 2 LIMIT 3`,
	`WITH RECURSIVE w AS (DELETE FROM t WHERE id = 1 RETURNING *) SELECT * FROM w, LATERAL (TABLE t) x UNION VALUES (1, 2)`,
	`SELECT * FROM public.t TABLESAMPLE system (1) WHERE id BETWEEN 1 AND 2 AND EXISTS (SELECT FROM v) FOR UPDATE OF t SKIP LOCKED`,
	`INSERT INTO t AS x (id, n) VALUES (1, DEFAULT), (2, 3) ON CONFLICT (id) DO UPDATE SET (id, n) = (SELECT 1, excluded.n)`,
	`INSERT INTO t SELECT * FROM p ON CONFLICT ON CONSTRAINT t_pkey DO NOTHING; UPDATE v SET n = 1 FROM t WHERE t.id = v.id`,
	`MERGE INTO t USING p ON t.id = p.id WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (p.id, 1)`,
	`COPY t (id) TO STDOUT; EXPLAIN (ANALYZE, FORMAT json) DECLARE c CURSOR FOR SELECT CASE WHEN n > 0 THEN t.end END FROM t`,
	`CREATE TABLE x (id int) USING hybrid WITH (hybrid.commit = 'lake'); ALTER TABLE t SET (hybrid.resident_rows = -1), ADD c int`,
	`CREATE UNIQUE INDEX CONCURRENTLY ON t (n); CREATE TABLE x AS EXECUTE q (1); REFRESH MATERIALIZED VIEW v; DROP DATABASE d`,
	`BEGIN ISOLATION LEVEL SERIALIZABLE; SET hybrid.route = lake; ALTER ROLE r RESET ALL; COMMIT AND CHAIN`,
	"SELECT E'\\''\n'\\'', $x$ ' $x$, $1.and, 1.e3, \"a\"\"b\", U&'\\0041' /* /* ' */ */ FROM \"t\" -- '",
}

// FuzzSkim checks the quick pass against the real parser: it misses no table, and no tree is much deeper than it says.
func FuzzSkim(f *testing.F) {
	for _, sql := range fuzzSeeds {
		f.Add(sql, "", "", "")
	}
	f.Add("SELECT 1", "+t.and", " FROM t", "")
	f.Add("SELECT ", "(", "1", "+1+1)")
	f.Add("SELECT 1", " BETWEEN 1 AND 1 IS NULL", "", "")
	f.Add("SELECT 1", " case UNION SELECT 1 end, 1", "", "")
	f.Add("SELECT ", "(SELECT ", "1", " AS end, 1)+1")
	f.Fuzz(func(t *testing.T, head, opening, middle, closing string) {
		const repeats = 60
		sql := head + strings.Repeat(opening, repeats) + middle + strings.Repeat(closing, repeats)
		SkimNonstandard(sql, &catalog.Directory{})
		for _, statement := range parseFuzzed(sql) {
			const levelsPerToken, slack = 3, 8
			depth := walk(statement.node.ProtoReflect(), func(table *pg.RangeVar) {
				directory := &catalog.Directory{Names: map[string]catalog.Reach{table.GetRelname(): catalog.Cold}, ColdTables: []int64{1}}
				require.Equal(t, catalog.Cold, Skim(sql, directory).Reach, "table %q", table.GetRelname())
			})
			require.LessOrEqual(t, depth, levelsPerToken*Skim(sql, &catalog.Directory{}).depth+slack)
		}
	})
}

// parseFuzzed returns nothing for text that no client can send, or that is not SQL.
func parseFuzzed(sql string) (statements []Statement) {
	if utf8.ValidString(sql) && !strings.Contains(sql, "\x00") && len(sql) < 20_000 {
		statements, _ = Parse(sql)
	}
	return statements
}

// walk returns the depth of a tree in nodes.
func walk(message protoreflect.Message, visit func(*pg.RangeVar)) (depth int) {
	message.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		if field.Message() != nil && !field.IsList() {
			depth = max(depth, walk(value.Message(), visit))
		}
		for i := 0; field.Message() != nil && field.IsList() && i < value.List().Len(); i++ {
			depth = max(depth, walk(value.List().Get(i).Message(), visit))
		}
		return true
	})
	switch node := message.Interface().(type) {
	case *pg.RangeVar:
		visit(node)
	case *pg.Node:
		return depth
	}
	return depth + 1
}

// FuzzMake plans statements that Postgres has not yet checked, as far as the point where it would.
func FuzzMake(f *testing.F) {
	for _, sql := range fuzzSeeds {
		f.Add(sql, false)
		f.Add(sql, true)
	}
	f.Fuzz(func(t *testing.T, sql string, onLake bool) {
		for _, statement := range parseFuzzed(sql) {
			before := proto.CloneOf(statement.node)
			plan := planFuzzed(t, statement, onLake)
			require.True(t, proto.Equal(before, statement.node), "planning has changed the statement")
			for _, load := range append(plan.Loads, Load{SQL: plan.SQL}) {
				_, err := pg.Parse(load.SQL)
				require.NoError(t, err, "%s", plan)
			}
		}
	})
}

func planFuzzed(t *testing.T, statement Statement, onLake bool) Plan {
	facts := &Facts{
		Facts: catalog.Facts{
			Session:   &catalog.Session{Route: map[bool]string{false: "auto", true: "lake"}[onLake], Isolation: "read committed"},
			Relations: map[catalog.Name]*catalog.Relation{}, Routines: map[string]catalog.Routine{},
		},
		Reach: func(string) catalog.Reach { return catalog.Cold }, Dialect: rewrite.DuckDB, DefaultIsolation: "read committed",
		Parameters: []catalog.Type{fuzzedInteger},
		Prepared:   map[string]*Prepared{"q": {SQL: "PREPARE q AS SELECT n FROM t WHERE id = $1", ParameterTypes: []string{"integer"}}},
	}
	for range 10 {
		plan := Make(statement, facts)
		if plan.Needs == nil || len(plan.Needs.Relations)+len(plan.Needs.Routines) == 0 {
			return plan
		}
		for _, name := range plan.Needs.Relations {
			facts.Relations[name] = fuzzedRelation(name.Relation)
		}
		for _, name := range plan.Needs.Routines {
			facts.Routines[name] = catalog.Routine{Repeatable: name != "random", Aggregate: name == "count"}
		}
	}
	require.FailNow(t, "the plan asks for facts that it has")
	return Plan{}
}

var fuzzedInteger = catalog.Type{OID: 23, Modifier: -1}

// fuzzedRelation knows the cold table t, the view v of it and the plain table p.
func fuzzedRelation(name string) *catalog.Relation {
	relation := &catalog.Relation{
		Schema: "public", Name: name, Stored: name != "v", Readable: true,
		Columns: []catalog.Attribute{{Name: "id", Declared: "integer"}, {Name: "n", Declared: "integer"}},
	}
	switch name {
	case "t":
		columns := []catalog.Column{{Name: "id", Type: fuzzedInteger}, {Name: "n", Type: fuzzedInteger}}
		relation.Hybrid = &catalog.Table{ID: 1, Schema: "public", Name: name, Columns: columns, Key: []int{0}}
		relation.Indexes = []catalog.Index{{Name: "t_pkey", Unique: true, Columns: []string{"id"}}}
		relation.Stubs = &catalog.Stubs{Columns: []string{"id"}}
	case "v":
		relation.Definition = "SELECT t.id, t.n FROM t WHERE t.n > 0"
	case "p":
	default:
		return nil
	}
	return relation
}
