package analytics

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

var floats = []string{"0", "-0", "0.1", "1e-40", "-3.4e38", "NaN", "Infinity", "-Infinity"}

// builtIn holds values of each type. Those that the lake keeps in a sidecar are in irregular.
var builtIn = map[string][]string{
	"bool": {"t", "f"}, "int2": {"-32768", "32767"}, "int4": {"-2147483648", "2147483647"},
	"int8": {"-9223372036854775808", "9223372036854775807"}, "float4": floats, "float8": append([]string{"5e-324", "1e23"}, floats...),
	"numeric":        {"1.0", "1.00", "NaN", "-Infinity", "1e60", "1e-50"},
	"numeric(38,10)": {"0", "-9999999999999999999999999999.9999999999"}, "numeric(3,3)": {"0.001", "-0.999"},
	"numeric(50,2)": {"1e47"}, "numeric(2,-3)": {"12000"}, "money": {"-92233720368547758.08", "1234.5"},
	"text":       {"", " ", "NULL", "a\"b\\c'd", "(,){}", "\t\n\r", "é😀\u0085"},
	"varchar(3)": {"", "a ", "ééé"}, "char(3)": {"", "a", "é b"}, "bpchar": {"a", "a  "}, `"char"`: {"a", "", `\377`}, "name": {"a b ", ""},
	"bytea": {`\x`, `\x00ff5c27`}, "uuid": {"ffffffff-0000-0000-8000-000000000001"},
	"date": {"0001-01-01", "1582-10-10", "9999-12-31"}, "time": {"00:00", "23:59:59.999999"}, "timetz": {"24:00-15:59", "01:02:03.4+05:30"},
	"timestamp": {"0001-01-01", "1969-12-31 23:59:59.999999"}, "timestamp(0)": {"2024-02-29 01:02:03"},
	"timestamptz": {"0001-01-01 00:00+00", "1883-11-18 12:00+00", "9999-12-31 23:59:59.999999+00"},
	"interval":    {"-1 year +2 days -00:00:00.000001", "-1 day -1 hour", "178000000 years", "25 hours"}, "interval day to minute": {"1 day 02:03"},
	"json": {`{"b": 1,  "b": [1.50]}`, "null", `"\u00e9"`}, "jsonb": {`{"b": 1.50, "a": null}`, "null"}, "jsonpath": {"$.a[*] ? (@ > 1)"},
	"xml": {"<a b='c'>&amp;</a>", "text<b/>"}, "bit(3)": {"101"}, "varbit": {"", "0010"},
	"inet": {"127.0.0.1", "::1/64"}, "cidr": {"127.0.0.0/8"}, "macaddr": {"08:00:2b:01:02:03"}, "macaddr8": {"08:00:2b:01:02:03:04:05"},
	"point": {"(0.1,-0)", "(NaN,1e300)"}, "line": {"{1,2,0.1}"}, "lseg": {"[(0,0),(1,0.1)]"}, "box": {"(1,1),(0,0.1)"},
	"path": {"[(0,0),(1,1)]", "((0,0),(1,1))"}, "polygon": {"((0,0),(1,1),(1,0))"}, "circle": {"<(0,0),0.1>"},
	"tsvector": {"'a b':1A 'c'", ""}, "tsquery": {"!a & (b:* <2> c)"}, "pg_lsn": {"16/B374D848"},
	"oid": {"4294967295"}, "tid": {"(1,2)"}, "xid": {"3"}, "xid8": {"18446744073709551615"}, "cid": {"4"},
	"pg_snapshot": {"10:20:12"}, "txid_snapshot": {"10:20:12"}, "oidvector": {"1 2"}, "int2vector": {"1 2"}, "refcursor": {"c"},
	"int4range": {"empty", "(,5]"}, "int8range": {"[1,2)"}, "numrange": {"(1.0,2.00]"}, "daterange": {"[2024-01-01,infinity]"},
	"tsrange": {"[2024-01-01,)"}, "tstzrange": {"[2024-01-01 00:00+05,)"}, "int4multirange": {"{}", "{[1,2),[5,6)}"},
	"int8multirange": {"{[1,2)}"}, "nummultirange": {"{[1.0,2)}"}, "datemultirange": {"{[2024-01-01,)}"},
	"tsmultirange": {"{[2024-01-01,)}"}, "tstzmultirange": {"{[2024-01-01 00:00+05,)}"},
	"int4[]": {"{}", "[0:1][-1:0]={{1,NULL},{3,4}}"}, "text[]": {`{NULL,"NULL",""}`},
}

var userDefined = map[string][]string{
	"mood": {"sad", "so, so"}, "positive": {"1"}, "code": {"ab"}, "pair": {"(,)", `(1.50,"a ""b""")`},
	"nest": {`("(1,x)","{sad}","2024-01-01 00:00+05")`}, "floatrange": {"[0.1,Infinity)"}, "floatmultirange": {"{[0.1,1)}"},
}

const userTypes = `
CREATE TYPE mood AS ENUM ('so, so', 'sad');
CREATE DOMAIN positive AS int CHECK (VALUE > 0);
CREATE DOMAIN code AS char(3) COLLATE "en-x-icu";
CREATE TYPE pair AS (amount numeric, label text);
CREATE TYPE nest AS (pair pair, moods mood[], at timestamptz);
CREATE TYPE floatrange AS RANGE (subtype = float8);`

var irregular = map[string][]string{
	"numeric(5,2)": {"NaN", "1"}, "date": {"infinity", "-infinity", "4713-01-01 BC", "5874897-12-31"}, "time": {"24:00"},
	"timestamp": {"infinity", "0044-03-15 BC", "294276-12-31"}, "timestamptz": {"-infinity", "9999-12-31 23:00-05"},
}

// tableOf makes a table with a column for each type and one for its array, a row for each value, and a row of NULLs.
func tableOf(name string, values map[string][]string) string {
	outputs := []string{"id"}
	for _, t := range slices.Sorted(maps.Keys(values)) {
		value := fmt.Sprintf("(ARRAY[$v$%s$v$])[id]::%s", strings.Join(values[t], "$v$, $v$"), t)
		column := strings.ReplaceAll(t, `"`, "'")
		if outputs = append(outputs, fmt.Sprintf(`%s AS "%s"`, value, column)); !strings.HasSuffix(t, "[]") && !strings.HasSuffix(t, "2vector") && t != "oidvector" {
			outputs = append(outputs, fmt.Sprintf(`ARRAY[%s, NULL::%s] AS "%s array"`, value, t, column))
		}
	}
	return fmt.Sprintf("CREATE TABLE %s AS SELECT %s FROM generate_series(1, 11) id; ALTER TABLE %[1]s ADD PRIMARY KEY (id);", name, strings.Join(outputs, ", "))
}

func TestEveryTypeComesBackExactly(t *testing.T) {
	s := coldStudy(t, userTypes+tableOf("built_in", builtIn)+tableOf("user_defined", userDefined)+tableOf("irregular", irregular))
	for _, name := range s.oracle.Must(`
		SELECT typname FROM pg_type t
		WHERE typnamespace = 'pg_catalog'::regnamespace AND typtype IN ('b', 'r', 'm') AND typarray <> 0
		  AND typname <> 'gtsvector' -- It has no input function.
		  AND NOT EXISTS (SELECT FROM pg_attribute WHERE atttypid = t.oid AND attrelid = 'built_in'::regclass)`) {
		assert.Regexp(t, "^(reg|aclitem)", name, "the only types to leave out are those whose text names an object, which may be renamed")
		s.owner.Fails("0A000", "CREATE TABLE refused (value "+name+")")
	}

	s.eachEngine(t, func(r *reader) {
		everyColumn := func(want route, where string) {
			r.sameBy(want, "SELECT * FROM built_in"+where)
			r.sameBy(want, "SELECT * FROM user_defined"+where)
			r.sameInBinary("SELECT * FROM built_in" + where)
			r.sameInBinary("SELECT mood, positive, code, pair, floatrange FROM user_defined" + where)
		}
		everyColumn(onEngine, "")
		r.same(`SELECT id, pg_typeof(positive)::text, pg_typeof(ARRAY[code])::text, pg_typeof(positive::int)::text, pg_collation_for(code) FROM user_defined`)
		r.proxy.Fails("0A000", "SELECT * FROM irregular")
		r.same(`SELECT id, "date array" FROM irregular`)

		r.both(`SET TimeZone = 'Asia/Kathmandu'; SET DateStyle = 'SQL, DMY'; SET IntervalStyle = sql_standard;
			SET extra_float_digits = -3; SET bytea_output = escape`)
		everyColumn(onEngine, "")
		r.route("auto")
		everyColumn(onPostgres, " WHERE id < 5")
		r.same("SELECT * FROM irregular")

		// These would change what the engine's text means.
		r.both("SET array_nulls = off; SET xmloption = document")
		r.route("lake")
		for _, column := range []string{`"text[]"`, "xml", "jsonb"} {
			r.tryLake("SELECT " + column + " FROM built_in")
		}
	})
}

// sameInBinary also checks that the rows are of the types that Describe gave before the statement was planned.
func (r *reader) sameInBinary(sql string, parameters ...string) {
	r.Helper()
	want := r.oracle.RunBound(sql, true, parameters...)
	require.Nil(r, want.Err, sql)
	assert.Equal(r, want.Trace(false), r.proxy.RunBound(sql, true, parameters...).Trace(false), sql)

	statement, err := r.proxy.Prepare(r.Context(), "", sql, nil)
	require.NoError(r, err)
	values := make([][]byte, len(parameters))
	for i, parameter := range parameters {
		values[i] = []byte(parameter)
	}
	result := r.proxy.ExecPrepared(r.Context(), "", values, nil, nil).Read()
	require.NoError(r, result.Err)
	if len(result.Rows) > 0 {
		assert.Equal(r, statement.Fields, result.FieldDescriptions, sql)
	}
}

func TestOddFloatsAreNeverPruned(t *testing.T) {
	s := newStudy(t)
	s.both("CREATE TABLE readings (id serial, single real, double float8)")
	for _, file := range []string{"{1,2,NaN}", "{NaN}", "{-0,-1}", "{-Infinity,0,Infinity}", "{NULL}"} {
		s.both("INSERT INTO readings (single, double) SELECT v, v FROM unnest('" + file + "'::float8[]) v")
		s.evict(t)
	}
	s.eachEngine(t, func(r *reader) {
		var arms []string
		for _, condition := range []string{"> 5", ">= 0", "= 0", "<> 1", "= 'NaN'", "> 'Infinity'", "NOT BETWEEN 1 AND 2"} {
			for _, column := range []string{"single", "double"} {
				arms = append(arms, fmt.Sprintf("SELECT %d, id FROM readings WHERE %s %s", len(arms), column, condition))
			}
		}
		r.same(strings.Join(arms, " UNION ALL "))
		r.same("SELECT id, double FROM readings ORDER BY double DESC, id LIMIT 4")
		r.same("SELECT id, single FROM readings ORDER BY single NULLS FIRST, id")
		r.same("SELECT max(single), min(double), count(DISTINCT double), sum(double) FROM readings")
	})
}

// Parquet gives the least of zeros as -0, and the greatest as 0.
func TestExtremesComeFromTheRows(t *testing.T) {
	coldStudy(t, "CREATE TABLE zeros AS SELECT 0::float8 AS plus, '-0'::float8 AS minus, repeat('é', 3000) AS long").eachEngine(t, func(r *reader) {
		r.sameBy(onEngine, "SELECT min(plus), max(minus) FROM zeros")
		r.sameBy(onEngine, "SELECT max(long) FROM zeros")
	})
}

// The embedded engine reads columns by name where it can.
func TestColumnsAreNotMistakenForTheirNamesakes(t *testing.T) {
	s := coldStudy(t, `
		CREATE TABLE swapped AS SELECT n AS id, 10 * n AS a, 100 * n AS b, -n AS again FROM generate_series(1, 50) n;
		CREATE TABLE virtual AS SELECT n AS id, 7 AS file_index, 50 - n AS file_row_number, 'f' AS filename FROM generate_series(1, 50) n;
		CREATE TABLE aliased AS SELECT n AS id, -n AS stored, n % 3 AS pos, 'f' AS filename FROM generate_series(1, 50) n`)
	s.both(`ALTER TABLE swapped RENAME a TO c; ALTER TABLE swapped RENAME b TO a; ALTER TABLE swapped RENAME c TO b;
		ALTER TABLE virtual RENAME file_index TO former; DELETE FROM virtual WHERE id = 3; DELETE FROM aliased WHERE id = 3`)
	s.both("ALTER TABLE swapped DROP again; ALTER TABLE swapped ADD again int; INSERT INTO swapped VALUES (51, 1, 2, 3)")
	s.evict(t)
	s.eachEngine(t, func(r *reader) {
		for _, query := range []string{"id, a FROM swapped", "id, again FROM swapped", "id FROM virtual", "* FROM virtual", "* FROM aliased"} {
			r.sameBy(onEngine, "SELECT "+query)
		}
	})
}

func TestTextUnderAnotherCollation(t *testing.T) {
	coldStudy(t, `
		CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
		CREATE TABLE words (id serial, word text, bytes text COLLATE "C", folded text COLLATE caseless, padded char(3));
		INSERT INTO words (word, bytes, folded, padded) SELECT w, w, w, w FROM unnest('{a,B,b,A,é,E,z,ä,_x,10,9,ß,İ,NULL}'::text[]) w`,
		"TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'de'",
	).eachEngine(t, func(r *reader) {
		for sql, want := range map[string]route{
			"SELECT word FROM words ORDER BY word LIMIT 5":                                       onEngine,
			"SELECT word, count(*) FROM words WHERE word <> 'a' GROUP BY 1 ORDER BY 1 DESC":      onEngine,
			"SELECT id FROM words WHERE word < 'b' OR padded BETWEEN 'E' AND 'z'":                onEngine,
			"SELECT id FROM words WHERE folded = 'a'":                                            onEngine,
			"SELECT id, upper(word), greatest(word, 'b') FROM words":                             onEngine,
			"SELECT min(bytes), max(bytes) FROM words WHERE bytes > 'B'":                         onEngine,
			`SELECT word FROM words ORDER BY word COLLATE "C" LIMIT 4`:                           onEngine,
			"SELECT count(*) FROM words WHERE lower(word) = 'ß' OR word ILIKE 'i%'":              givenUp,
			`SELECT min(word COLLATE "C") FROM words`:                                            onEngine,
			"SELECT min(word), max(padded) FROM words":                                           refused,
			"SELECT count(DISTINCT folded) FROM words":                                           refused,
			"SELECT id, rank() OVER (ORDER BY word) FROM words":                                  refused,
			"SELECT count(*) FROM (SELECT word FROM words ORDER BY 1 LIMIT 3) w WHERE word > ''": refused,
		} {
			took, _ := r.tryLake(sql)
			assert.Equal(r, want, took, sql)
		}
	})
}

func TestSessionSettingsApplyOnEveryRoute(t *testing.T) {
	coldStudy(t, readFile(t, "testdata/settings_tables.sql")).eachEngine(t, func(r *reader) {
		routes := []string{"lake", "auto"}
		for _, name := range routes[:map[rig.Engine]int{rig.Embedded: 2, rig.Trino: 1}[r.engine]] {
			r.both("RESET ALL")
			r.route(name)
			r.script("testdata/settings.sql")

			r.both("RESET ALL; SET client_encoding = LATIN1")
			r.route(name)
			require.Len(r, r.same("SELECT label, length(label) FROM events WHERE label IN ('caf\xe9', 'x')").Rows(), 1)
			require.Len(r, r.same("SELECT id AS \"n\xba\" FROM events WHERE label = $1", "caf\xe9").Rows(), 1)
			r.proxy.Fails("22P05", "SELECT label FROM events")
		}
	})
}
