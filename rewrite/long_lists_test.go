package rewrite_test

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
	"github.com/hybridproxy/hybridproxy/planner"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// A longList is a statement with a list of any length in place of its %s. In an item, # stands for its position.
type longList struct {
	name, statement, item, separator string
	// parameter says that the list is the text of the array $1.
	parameter bool
}

const counting = "SELECT count(*) FROM t WHERE "

var longLists = []longList{
	{name: "any", statement: counting + "id = ANY ('{%s}')", item: "#"},
	{name: "any_converted", statement: counting + "level = ANY ('{%s}'::int[])", item: "#"},
	{name: "any_array", statement: counting + "level = ANY (ARRAY[%s])", item: "#"},
	{name: "any_parameter", statement: counting + "level = ANY ($1)", item: "#", parameter: true},
	{name: "in", statement: counting + "id IN (%s)", item: "#"},
	{name: "in_quoted", statement: counting + "id IN (%s)", item: "'#'"},
	{name: "values", statement: counting + "id IN (VALUES %s)", item: "(#)"},
	{name: "or", statement: counting + "%s", item: "id = #", separator: " OR "},
	{name: "or_dividing", statement: counting + "%s", item: "# / id = 1", separator: " OR "},
	{name: "or_constants", statement: counting + "id = 0 OR %s", item: "# = 0", separator: " OR "},
	{name: "and_dividing", statement: counting + "%s", item: "# / id > 1", separator: " AND "},
	{name: "case", statement: counting + "CASE id %s END", item: "WHEN # THEN true", separator: " "},
	{name: "update", statement: "UPDATE t SET level = 0 WHERE %s", item: "id = #", separator: " OR "},
	{name: "upsert", statement: "INSERT INTO t VALUES %s ON CONFLICT (id) DO NOTHING", item: "(#, 0)"},
}

// planning is a statement with the facts that it has asked for.
type planning struct {
	statement planner.Statement
	facts     *planner.Facts
	// rounds counts the plans that it took to ask for them, and asked the bytes of SQL that Postgres evaluated.
	rounds, asked int
	// allocated counts the bytes that those plans allocated.
	allocated uint64
	postgres  *pgconn.PgConn
	types     []uint32
	values    [][]byte
}

func coldTable() *catalog.Relation {
	column := func(number int, name string, oid uint32) catalog.Column {
		return catalog.Column{Number: number, Name: name, LakeName: name, Type: catalog.Type{OID: oid, Modifier: -1}}
	}
	return &catalog.Relation{
		Schema: "public", Name: "t", Stored: true, Readable: true,
		Columns: []catalog.Attribute{{Name: "id", Declared: "integer"}, {Name: "level", Declared: "double precision"}},
		Indexes: []catalog.Index{{Name: "t_pkey", Unique: true, Columns: []string{"id"}}},
		Stubs:   &catalog.Stubs{Columns: []string{"id"}, Keyed: true},
		Hybrid: &catalog.Table{
			ID: 1, Schema: "public", Name: "t", Key: []int{0},
			Columns: []catalog.Column{column(1, "id", pgtype.Int4OID), column(2, "level", pgtype.Float8OID)},
		},
	}
}

func connectForLists(t testing.TB) *pgconn.PgConn {
	postgres, err := pgconn.Connect(t.Context(), testenv.Database(t))
	require.NoError(t, err)
	t.Cleanup(func() { _ = postgres.Close(t.Context()) })
	require.NoError(t, postgres.Exec(t.Context(), "CREATE TABLE t (id int PRIMARY KEY, level float8)").Close())
	return postgres
}

// plan plans the statement for the engine, and has Postgres answer what the planner asks.
func (l longList) plan(t testing.TB, postgres *pgconn.PgConn, length int) *planning {
	items := make([]string, length)
	for i := range items {
		items[i] = strings.ReplaceAll(l.item, "#", strconv.Itoa(100_000+i))
	}
	list := strings.Join(items, cmp.Or(l.separator, ","))
	p := &planning{postgres: postgres, facts: &planner.Facts{
		Facts: catalog.Facts{
			Session:   &catalog.Session{Route: "lake"},
			Relations: map[catalog.Name]*catalog.Relation{{Relation: "t"}: coldTable()},
			Routines:  map[string]catalog.Routine{"count": {Repeatable: true, Aggregate: true}},
		},
		Reach: func(string) catalog.Reach { return catalog.Cold }, Dialect: rewrite.DuckDB,
		Results: map[string][]rewrite.Field{}, Constants: map[string]catalog.Value{},
	}}
	if l.parameter {
		p.facts.Parameters = []catalog.Type{{OID: pgtype.Int4ArrayOID, Modifier: -1}}
		p.types, p.values = []uint32{pgtype.Int4ArrayOID}, [][]byte{[]byte("{" + list + "}")}
	}
	var err error
	p.statement, err = planner.ParseOne(strings.Replace(l.statement, "%s", list, 1), "")
	require.NoError(t, err)
	for needs := p.round(); needs != nil; needs = p.round() {
		require.Less(t, p.rounds, 10)
		p.answer(t, needs)
	}
	return p
}

func (p *planning) round() *planner.Needs {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	plan := planner.Make(p.statement, p.facts)
	runtime.ReadMemStats(&after)
	p.rounds++
	p.allocated += after.TotalAlloc - before.TotalAlloc
	return plan.Needs
}

func (p *planning) answer(t testing.TB, needs *planner.Needs) {
	for _, name := range needs.Routines {
		p.facts.Routines[name] = catalog.Routine{Repeatable: true}
	}
	if needs.Result != "" {
		p.facts.Results[needs.Result] = []rewrite.Field{{Name: "count", Type: catalog.Type{OID: pgtype.Int8OID, Modifier: -1}}}
	}
	for some := range slices.Chunk(needs.Constants, 1000) {
		sql := "SELECT " + strings.Join(some, ", ")
		p.asked += len(sql)
		result := p.postgres.ExecParams(t.Context(), sql, p.values, p.types, nil, nil).Read()
		require.NoError(t, result.Err)
		for i, value := range result.Rows[0] {
			p.facts.Constants[some[i]] = catalog.Value{Text: string(value), Null: value == nil}
		}
	}
}

func TestPlanningGrowsInStepWithAList(t *testing.T) {
	const length, factor, slack = 250, 4, 1.5
	postgres := connectForLists(t)
	for _, l := range longLists {
		short, long := l.plan(t, postgres, length), l.plan(t, postgres, length*factor)
		assert.LessOrEqual(t, float64(long.allocated), float64(short.allocated)*factor*slack, "bytes allocated for %s", l.name)
		assert.LessOrEqual(t, float64(long.asked), float64(short.asked)*factor*slack, "bytes of SQL asked for %s", l.name)
	}
}

func BenchmarkPlanningLongLists(b *testing.B) {
	postgres := connectForLists(b)
	for _, l := range longLists {
		for _, length := range []int{4000, 16_000} {
			b.Run(fmt.Sprintf("%s/%d", l.name, length), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					l.plan(b, postgres, length)
				}
			})
		}
	}
}
