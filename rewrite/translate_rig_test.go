package rewrite_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"
	pg "github.com/pganalyze/pg_query_go/v6"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/engine"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
	"github.com/hybridproxy/hybridproxy/internal/trino"
	"github.com/hybridproxy/hybridproxy/lakewriter"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// A rig holds the same tables in Postgres and in a lake, and runs a translation as the proxy would.
// Tables whose names start with plain are not hybrid.
type rig struct {
	t         *testing.T
	postgres  *pgx.Conn
	engine    engine.Engine
	lake      *lake.Lake
	tables    map[rewrite.Name]*catalog.Table
	deltas    map[int64]catalog.Delta
	collation catalog.Collation
}

// eachEngine runs a test on each engine, over the tables that a script makes.
func eachEngine(t *testing.T, script string, test func(*testing.T, *rig)) {
	pool, err := pgxpool.New(t.Context(), testenv.Postgres(t))
	require.NoError(t, err)
	t.Cleanup(pool.Close)
	r := rig{t: t, collation: catalog.OrdersByBytes}
	r.lake, err = lake.Open(t.Context(), lake.Config{Postgres: pool, Warehouse: t.TempDir()})
	require.NoError(t, err)
	r.postgres, err = pgx.Connect(t.Context(), testenv.Database(t))
	require.NoError(t, err)
	t.Cleanup(func() { _ = r.postgres.Close(t.Context()) })
	_, err = r.postgres.Exec(t.Context(), "SET TimeZone = 'UTC'; SET jit = off;"+script)
	require.NoError(t, err)
	r.copyTables()

	t.Run(string(rewrite.DuckDB), func(t *testing.T) {
		r.t = t
		r.engine, err = engine.Embedded(r.lake, t.TempDir())
		require.NoError(t, err)
		defer r.engine.Close()
		test(t, &r)
	})
	t.Run(string(rewrite.Trino), func(t *testing.T) {
		// Each of these would give wrong answers, if the client did not overrule it.
		const contrary = "?session_properties=distinct_aggregations_strategy:SPLIT_TO_SUBQUERIES;time_zone_id:Asia/Tokyo"
		client, err := trino.Open(t.Context(), r.lake, testenv.Trino(t)+contrary)
		require.NoError(t, err)
		defer client.Close()
		r.t, r.engine = t, engine.Trino(r.lake, client)
		test(t, &r)
	})
}

func readFile(t *testing.T, name string) string {
	text, err := os.ReadFile(name)
	require.NoError(t, err)
	return string(text)
}

func (r *rig) copyTables() {
	rows, _ := r.postgres.Query(r.t.Context(), readFile(r.t, "testdata/describe.sql"))
	tables, err := pgx.CollectRows(rows, pgx.RowTo[*catalog.Table])
	require.NoError(r.t, err)
	r.tables, r.deltas = map[rewrite.Name]*catalog.Table{}, map[int64]catalog.Delta{}
	for _, table := range tables {
		stored := r.exec("TABLE "+pgx.Identifier{table.Name}.Sanitize(), nil, nil)
		delta := catalog.Delta{Table: table, Rebuild: true, Changes: func(yield func(catalog.Change, error) bool) {
			for _, row := range stored.rows {
				if !yield(catalog.Change{Row: row, Copies: 1}, nil) {
					return
				}
			}
		}}
		location, err := lakewriter.Native(r.lake).Stage(r.t.Context(), "translation", delta)
		require.NoError(r.t, err)
		delta = catalog.Delta{Table: table, Base: catalog.Version{Location: location}, Changes: func(func(catalog.Change, error) bool) {}}
		irregular, err := r.lake.Irregular(r.t.Context(), delta)
		require.NoError(r.t, err)
		for _, column := range irregular {
			table.Columns[column].Irregular = true
		}
		r.tables[rewrite.Name{Relation: table.Name}], r.tables[rewrite.Name{Schema: table.Schema, Relation: table.Name}] = table, table
		r.deltas[table.ID] = delta
	}
}

// An outcome is what a client can see of a statement.
type outcome struct {
	columns []string
	rows    []catalog.Row
	// failure is a SQLSTATE, or the text of an error that has none.
	failure string
	cause   error
}

func failed(err error) outcome {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return outcome{failure: refusal.Code, cause: err}
	}
	if chosen, ok := errors.AsType[*pgerr.Error](err); ok {
		return outcome{failure: chosen.Code, cause: fmt.Errorf("%w: %s", err, chosen.Detail)}
	}
	return outcome{failure: err.Error(), cause: err}
}

// lines prints an outcome, with its rows sorted unless their order counts.
func (o outcome) lines(ordered bool) []string {
	if o.failure != "" {
		return []string{"error " + o.failure}
	}
	var lines []string
	for _, row := range o.rows {
		values := make([]string, len(row))
		for i, value := range row {
			if values[i] = "NULL"; !value.Null {
				values[i] = fmt.Sprintf("%q", value.Text)
			}
		}
		lines = append(lines, strings.Join(values, " "))
	}
	if !ordered {
		slices.Sort(lines)
	}
	return append([]string{strings.Join(o.columns, ", ")}, lines...)
}

func (r *rig) exec(sql string, types []uint32, values [][]byte) outcome {
	reader := r.postgres.PgConn().ExecParams(r.t.Context(), sql, values, types, nil, nil)
	var o outcome
	for _, field := range reader.FieldDescriptions() {
		o.columns = append(o.columns, fmt.Sprintf("%s %d", field.Name, field.DataTypeOID))
	}
	for reader.NextRow() {
		var row catalog.Row
		for _, value := range reader.Values() {
			row = append(row, catalog.Value{Text: string(value), Null: value == nil})
		}
		o.rows = append(o.rows, row)
	}
	if _, err := reader.Close(); err != nil {
		return failed(err)
	}
	return o
}

// A statement is a SELECT that Postgres has accepted, with values for its parameters.
type statement struct {
	rewrite.Query
	sql    string
	types  []uint32
	values [][]byte
}

func (r *rig) prepare(sql string, values ...string) (*statement, error) {
	described, err := r.postgres.PgConn().Prepare(r.t.Context(), "", sql, nil)
	if err != nil {
		return nil, err
	}
	parsed, err := pg.Parse(sql)
	require.NoError(r.t, err)
	s := &statement{sql: sql, types: described.ParamOIDs, Query: rewrite.Query{
		Select: parsed.GetStmts()[0].GetStmt().GetSelectStmt(), Tables: r.tables, Collation: r.collation,
		Constants: map[string]catalog.Value{}, Shadowed: map[string]bool{"initial": true},
	}}
	for i, oid := range described.ParamOIDs {
		s.Parameters, s.values = append(s.Parameters, catalog.Type{OID: oid, Modifier: -1}), append(s.values, []byte(values[i]))
	}
	for _, field := range described.Fields {
		s.Result = append(s.Result, rewrite.Field{Name: field.Name, Type: catalog.Type{OID: field.DataTypeOID, Modifier: field.TypeModifier}})
	}
	return s, nil
}

func (r *rig) translate(s *statement) (*rewrite.Translation, error) {
	const maxRounds = 8
	before := proto.CloneOf(s.Select)
	for range maxRounds {
		translation, err := rewrite.Translate(s.Query, r.engine.Dialect())
		require.True(r.t, proto.Equal(before, s.Select), "the syntax tree was changed")
		if err != nil || translation.Needs == nil {
			return translation, err
		}
		answers := r.exec("SELECT "+strings.Join(translation.Needs, ", "), s.types, s.values)
		if answers.cause != nil {
			return nil, answers.cause
		}
		for i, need := range translation.Needs {
			s.Constants[need] = answers.rows[0][i]
		}
	}
	return nil, errors.New("the translation still has needs")
}

// run runs a translation's scans, and then its finish.
func (r *rig) run(s *statement, translation *rewrite.Translation) outcome {
	types, values, arrays := slices.Clone(s.types), slices.Clone(s.values), pgtype.NewMap()
	encode := func(texts []pgtype.Text) []byte {
		array, err := arrays.Encode(pgtype.TextArrayOID, pgtype.TextFormatCode, texts, nil)
		require.NoError(r.t, err)
		return array
	}
	var feeds []string
	for i, scan := range translation.Scans {
		rows := []pgtype.Text{}
		err := r.engine.Scan(r.t.Context(), scan, r.deltas, func(row catalog.Row) error {
			var fields []pgtype.Text
			for _, value := range row {
				fields = append(fields, pgtype.Text{String: value.Text, Valid: !value.Null})
			}
			rows = append(rows, pgtype.Text{String: string(encode(fields)), Valid: true})
			return nil
		})
		if err != nil {
			return failed(err)
		}
		types, values = append(types, pgtype.TextArrayOID), append(values, encode(rows))
		feeds = append(feeds, fmt.Sprintf("%s AS MATERIALIZED (SELECT r::text[] AS fields FROM unnest($%d) r)", rewrite.FeedName(i), len(types)))
	}
	return r.exec("WITH "+strings.Join(feeds, ", ")+" SELECT * FROM ("+translation.Finish+") finish", types, values)
}

// answer translates and runs a statement, and again with caution if the engine's digits run out.
func (r *rig) answer(s *statement) (outcome, *rewrite.Translation, error) {
	translation, err := r.translate(s)
	if err != nil {
		return outcome{}, nil, err
	}
	got := r.run(s, translation)
	if translation.Narrow && (got.failure == pgerr.NumericOutOfRange || got.failure == pgerr.CardinalityViolation) {
		require.False(r.t, s.Cautious, "a cautious translation is narrow")
		s.Cautious = true
		return r.answer(s)
	}
	return got, translation, nil
}

func (r *rig) expected(s *statement) outcome { return r.exec(s.sql, s.types, s.values) }

func describe(translation *rewrite.Translation) string {
	var text string
	for i, scan := range translation.Scans {
		text += fmt.Sprintf("scan %d: %s\n", i, scan.SQL)
	}
	text += "finish: " + translation.Finish + "\n"
	if translation.Remainder != "" {
		text += "remainder: " + translation.Remainder + "\n"
	}
	return text
}
