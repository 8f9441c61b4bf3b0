package rewrite_test

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/hybridproxy/hybridproxy/rewrite/internal/allow"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

var moments = []string{
	"0001-01-01 00:00", "1582-10-10 12:00", "1969-12-31 23:59:59.999999", "2021-01-03 00:00", "2024-01-31 10:20:30.5",
	"2024-02-29 00:00", "2024-03-10 07:00", "2024-11-03 05:30", "2024-12-30 23:59:59", "9999-12-31 23:59:59.999999",
}

// edges holds the values, besides NULL, on which each type is tried.
var edges = map[string][]string{
	"bool":          {"t", "f"},
	"int2":          {"0", "1", "-1", "7", "-2", "32767", "-32768"},
	"int4":          {"0", "1", "-1", "7", "-2", "40000", "2147483647", "-2147483648"},
	"int8":          {"0", "1", "-1", "7", "-2", "9007199254740993", "9223372036854775807", "-9223372036854775808"},
	"numeric(12,3)": {"0", "0.001", "-0.5", "1.5", "2.5", "-2.5", "3", "99.995", "10000", "32767.5", "-999999999.999"},
	"numeric(2,2)":  {"0", "0.01", "-0.5", "0.99"},
	"numeric(38,8)": {"0", "-0.00000001", "1.23456789", "2147483647.5", "123456789012345678901.5", "-999999999999999999999999999999.99999999"},
	"numeric":       {"0", "0.00", "-0.5", "3", "2.50", "-12345.12345678", "1e-9", "1e20", "NaN"},
	"float4":        {"0", "0.1", "-1.5", "3.4e38", "NaN", "Infinity"},
	"float8":        {"0", "-0", "0.1", "-1.5", "2.5", "0.49999999999999994", "7", "2147483647.5", "1e308", "5e-324", "NaN", "Infinity", "-Infinity"},
	"text":          {"", " ", "a", "a ", "A", " ab,a,\t", "a%_\\b", "é\nЖÉ", "😀ｚ", "ßİ"},
	"varchar(3)":    {"", "a", "a ", "b"},
	"char(3)":       {"", "a", "a\t", "A", "é b"},
	"char(2)":       {"a", "b"},
	"bytea":         {`\x`, `\x00`, `\x7f00`, `\xff`},
	"uuid":          {"00000000-0000-0000-0000-000000000001", "7fffffff-0000-0000-8000-000000000000", "ffffffff-0000-0000-0000-000000000000"},
	"time":          {"00:00", "12:00:00.000001", "23:59:59.999999"},
	"date":          moments,
	"timestamp":     moments,
	"timestamptz":   moments,
}

func variants(oid uint32) []string {
	switch oid {
	case tree.Numeric:
		return []string{"numeric(12,3)", "numeric(2,2)", "numeric(38,8)"}
	case tree.Char:
		return []string{"char(3)"}
	case tree.Varchar:
		return []string{"varchar(3)"}
	}
	return []string{tree.Of(oid).Name()}
}

var (
	counts   = []string{"-2", "0", "1", "2", "20"}
	patterns = []string{`''`, `'a'`, `'a%'`, `'_'`, `'%\%\_\\%'`, `'\a _'`, `'é_ж%'`, `'%É'`, `'__'`}
)

// constants holds the values for arguments that an entry takes only as constants, by name and position.
var constants = map[string]map[int][]string{
	"round":      {1: {"0", "2", "5"}},
	"left":       {1: counts},
	"right":      {1: counts},
	"substr":     {1: counts, 2: {"0", "2"}},
	"substring":  {1: {"-1", "2"}, 2: {"3"}},
	"lpad":       {1: {"0", "3"}, 2: {"'é-'"}},
	"rpad":       {1: {"0", "3"}, 2: {"'é-'"}},
	"to_char":    {1: {"'YYYY-MM-DD HH24:MI:SS'", "'YYYYMM_Q'"}},
	"timezone":   {0: {"'UTC'", "'America/New_York'"}},
	"split_part": {1: {"','", "'a,'"}, 2: {"1", "2", "9"}},
	"~~":         {1: patterns},
	"!~~":        {1: patterns[:3]},
	"~~*":        {1: patterns},
	"!~~*":       {1: patterns[:3]},
}

var intervals = []string{"interval '1 month'", "interval '-1 year 3 days 00:00:01.5'", "interval '25 hours'"}

// A claim is that an expression over the columns a, b and c, which have those types, means the same on an engine.
type claim struct {
	types []string
	sql   string
	// folds says that the expression is an aggregate of a.
	folds bool
}

func allowListClaims() []claim {
	var claims []claim
	for _, entry := range allow.Entries {
		claims = append(claims, entryClaims(entry, nil, nil)...)
	}
	for _, aggregate := range allow.Aggregates {
		oids := aggregate.Args
		if oids == nil {
			oids = []uint32{tree.Int4, tree.Text}
		}
		for _, oid := range oids {
			for _, t := range variants(oid) {
				claims = append(claims, claim{types: []string{t}, sql: aggregate.Name + "(a)", folds: true})
			}
		}
	}
	return claims
}

// entryClaims extends the arguments chosen so far in every way.
func entryClaims(entry allow.Entry, types, args []string) []claim {
	position := len(args)
	if position == len(entry.Args) {
		return []claim{{types: types, sql: spell(entry, args)}}
	}
	literals := constants[entry.Name][position]
	if entry.Args[position] == tree.Interval {
		literals = intervals
	}
	var claims []claim
	for _, literal := range literals {
		claims = append(claims, entryClaims(entry, types, slices.Concat(args, []string{literal}))...)
	}
	if literals == nil {
		for _, t := range variants(entry.Args[position]) {
			if len(types) > 0 && entry.Args[position] == tree.Numeric && types[0] != "numeric(12,3)" && t != "numeric(12,3)" {
				continue
			}
			column := string(rune('a' + len(types)))
			claims = append(claims, entryClaims(entry, slices.Concat(types, []string{t}), slices.Concat(args, []string{column}))...)
		}
	}
	return claims
}

func spell(entry allow.Entry, args []string) string {
	switch {
	case strings.HasPrefix(entry.Name, "::"):
		return args[0] + entry.Name
	case entry.Field != "":
		args = append([]string{"'" + entry.Field + "'"}, args...)
	case !unicode.IsLetter(rune(entry.Name[0])):
		return strings.Join(slices.Insert(slices.Clone(args), len(args)-1, entry.Name), " ")
	}
	return fmt.Sprintf("pg_catalog.%s(%s)", entry.Name, strings.Join(args, ", "))
}

// syntaxClaims covers what has syntax of its own, over the pairs of types that Postgres can compare.
func syntaxClaims() []claim {
	pairs := [][]string{
		{"int2", "int8"}, {"int4", "numeric(12,3)"}, {"numeric(12,3)", "numeric(2,2)"}, {"int8", "numeric(38,8)"},
		{"float4", "float8"}, {"int4", "float4"}, {"numeric(12,3)", "float8"}, {"text", "char(3)"}, {"char(3)", "text"},
		{"char(3)", "char(2)"}, {"varchar(3)", "char(3)"}, {"varchar(3)", "text"}, {"date", "timestamp"}, {"timestamptz", "date"},
	}
	var claims []claim
	add := func(types []string, expressions ...string) {
		for _, sql := range expressions {
			claims = append(claims, claim{types: types, sql: sql})
		}
	}
	for _, t := range []string{"bool", "int4", "float8", "text", "char(3)", "bytea", "time", "timestamptz"} {
		pairs = append(pairs, []string{t, t})
	}
	for _, pair := range pairs {
		add(pair, "a = b", "a <> b", "a < b", "a <= b", "a > b", "a >= b", "a IS DISTINCT FROM b", "nullif(a, b)",
			"coalesce(a, b)", "greatest(a, b)", "least(a, b)", "CASE WHEN n % 2 = 0 THEN a ELSE b END")
	}
	for t, values := range edges {
		first, second := tree.PostgresString(values[1]), tree.PostgresString(values[len(values)/2])
		add([]string{t}, "a", "a = "+first, "a IN ("+first+", "+second+")", "a NOT IN ("+second+", NULL)", "coalesce(a, "+second+")")
		if t != "numeric" { // A window sees every row, and some of these are beyond an engine.
			for _, direction := range []string{"", " DESC", " NULLS FIRST", " DESC NULLS LAST"} {
				add([]string{t}, "rank() OVER (ORDER BY a"+direction+")")
			}
		}
	}
	add([]string{"float8", "float8"}, "count(*) OVER (PARTITION BY a)", "percent_rank() OVER (ORDER BY a)", "cume_dist() OVER (ORDER BY b)")
	add([]string{"bool", "bool"}, "a AND b", "a OR NOT b", "a IS TRUE", "a IS NOT TRUE", "a IS FALSE", "a IS NOT FALSE", "a IS UNKNOWN")
	add([]string{"numeric(12,3)"}, "a::numeric(4,2)", "a::numeric(20,5)", "a::numeric(3)", "a IN (0.001, 3)", "a BETWEEN -0.5 AND 3")
	add([]string{"int4", "numeric(12,3)"}, "a + b", "a * b", "a / b", "a::numeric(3,1)")
	add([]string{"numeric", "int4"}, "a + b", "a * a", "a < b", "coalesce(a, b)", "round(a, 1)", "-a", "a::int4", "a::numeric(9,2)", "a::float8")
	for _, pair := range [][]string{{"timestamp", "timestamp"}, {"timestamptz", "date"}} {
		add(pair, "extract(epoch FROM a - b)")
	}
	add([]string{"int2", "int8"}, "a + b", "a / b", "a * 2", "a - '1'")
	add([]string{"char(3)", "text"}, "concat(a, b, n, NULL)", "a || b", "length(a)", "a::text", "a::varchar", `b COLLATE "C" < a`)
	for _, sql := range []string{"sum(a)", "avg(a)"} {
		claims = append(claims, claim{types: []string{"numeric"}, sql: sql, folds: true})
	}
	return claims
}
