package querygen

import (
	"regexp"
	"strings"
)

// In a template, {kind} is an expression, {.kind} a column, {=kind} a constant, and {a|b} either word. A ? for the kind
// is that of the template, or in a condition any one kind. Products take a small factor, so that nothing overflows.
var hole = regexp.MustCompile(`\{[^{}]*\}`)

var constants = map[kind][]string{
	integer: {"0", "1", "2", "(-1)", "3", "7", "10", "(-20)", "NULL::int"},
	numeric: {"0.0", "1.0", "2.5", "(-0.5)", "19.99", "0.125", "100.00", "NULL::numeric"},
	float:   {"0::float8", "0.25::float8", "(-1.5)::float8", "3::float8"},
	text:    {"''::text", "'a'::text", "'a '::text", "'ab'::varchar", "'A'::text", "'é'::text", "'it''s'::text", `'\'::text`, "NULL::text"},
	boolean: {"true", "false", "NULL::boolean"},
	date:    {"date '2024-01-01'", "date '2024-02-29'", "date '1970-01-01'"},
	moment:  {"timestamp '2024-01-01'", "timestamp '2024-01-31 10:20:30.5'", "timestamp '2024-03-10 07:00'"},
}

var choices = []string{
	"coalesce({?}, {?})", "nullif({?}, {?})", "{greatest|least}({?}, {?})",
	"CASE WHEN {boolean} THEN {?} ELSE {?} END", "CASE {.bigint} WHEN {=bigint} THEN {?} WHEN {.bigint} THEN {=?} END",
}

var templates = map[kind][]string{
	integer: {
		"({bigint} {+|-} {bigint})", "({bigint} * ({.bigint} % 10))", "({bigint} {/|%} nullif({bigint}, 0))", "(- {bigint})",
		"abs({bigint})", "({bigint} {&|#} {bigint})", "{length|octet_length}({text})", "strpos({text}, {text})",
		"({date} - {date})", "{numeric}::bigint", "{boolean}::int", "extract({year|month|dow|week} FROM {date})::int",
	},
	numeric: {
		"({numeric} {+|-} {numeric})", "({numeric} * ({.numeric} % 10))", "({numeric} {+|-} {bigint})", "({.numeric} / nullif({.numeric}, 0))",
		"({numeric} % nullif({.numeric}, 0))", "({.numeric} / {3|7|0.5})", "round({numeric}, {0|1|4})", "{abs|floor|ceil|trunc|sign|round}({numeric})",
		"{bigint}::numeric", "(extract(epoch FROM {timestamp} - {timestamp}) % 1000)",
		"{numeric}::numeric(20, {0|1|5})", "extract({year|quarter|day|doy|isodow|hour|minute} FROM {timestamp})",
	},
	// Every float is a small multiple of a power of two, so that sums are exact in any order.
	float: {"({float8} {+|-} {float8})", "({float8} * {=float8})", "({float8} / 4)", "{abs|floor|ceil}({float8})", "{bigint}::float8"},
	text: {
		"({text} || {text})", "concat({text}, {bigint})", "{lower|upper|btrim|ltrim|rtrim|md5}({text})", "{left|right}({text}, {1|2|-1})",
		"substr({text}, {0|1|2}, {1|2})", "replace({text}, {=text}, {text})", "split_part({text}, {','|'a'}, {1|2})", "{bigint}::text", "{date}::text",
		"to_char({timestamp}, '{YYYY-MM|DD HH24:MI:SS}')",
	},
	date: {"({date} {+|-} ({bigint} % 400)::int)", "{timestamp}::date"},
	moment: {
		"({timestamp} {+|-} interval '{1 month|1 year 2 days|90 minutes}')", "({date} + interval '{1 month|36 hours}')",
		"date_trunc('{year|month|week|day|hour}', {timestamp})", "{date}::timestamp",
	},
	boolean: {
		"({?} {=|<>|<|<=|>|>=} {?})", "({.?} {=|<>|<|<=|>|>=} {=?})", "({.?} {=|<|>=} {.?})", "({bigint} {=|<|>=} {numeric})",
		"({?} IS {NULL|NOT NULL})", "({?} IS {|NOT} DISTINCT FROM {?})", "({?} {|NOT} BETWEEN {=?} AND {?})", "({?} {|NOT} IN ({=?}, {=?}, {=?}))",
		"({.?} IN ({=?}, {=?}, {.?}))", "({boolean} {AND|OR} {boolean})", "({boolean} {AND|OR} {boolean})", "(NOT {boolean})", "({boolean} IS {TRUE|NOT TRUE|FALSE})",
		`({text} {LIKE|NOT LIKE|ILIKE} '{a%|%b|_|%\%|a_%|é%|% }')`, "({.text} {=|<>|<} '{a|ab |B}')", "({date} {<|=} {timestamp})",
	},
}

// foreignTemplates are those that only Postgres can compute.
var foreignTemplates = map[kind][]string{
	integer: {"twice({bigint})"},
	numeric: {"round(sqrt(abs({numeric})), 2)"},
	text:    {"regexp_replace({text}, '[ab]', 'x')", "(jsonb_build_object('k', {bigint}) ->> 'k')", "to_char({date}, 'Mon')"},
	boolean: {"({text} ~ '^[a-b]')", "(to_tsvector('simple', {text}) @@ 'a')"},
}

// A scope holds what an expression may read.
type scope struct {
	columns map[kind][]string
	// key holds columns that tell all the rows apart, if any are known to.
	key []string
}

func (s scope) with(other scope) scope {
	both := scope{columns: map[kind][]string{}}
	for _, k := range kinds {
		both.columns[k] = append(append(both.columns[k], s.columns[k]...), other.columns[k]...)
	}
	if s.key != nil && other.key != nil {
		both.key = append(append(both.key, s.key...), other.key...)
	}
	return both
}

func (g *Generator) column(s scope, k kind) string {
	if len(s.columns[k]) == 0 {
		return pick(g, constants[k]...)
	}
	return pick(g, s.columns[k]...)
}

func (g *Generator) expression(s scope, k kind, depth int) string {
	switch {
	case depth > 0 && g.foreign && foreignTemplates[k] != nil && g.chance(25):
		return g.fill(pick(g, foreignTemplates[k]...), s, k, depth)
	case depth > 0 && k == boolean && g.chance(90):
		return g.fill(pick(g, templates[k]...), s, pick(g, kinds...), depth)
	case depth > 0 && g.chance(15):
		return g.fill(pick(g, choices...), s, k, depth)
	case depth > 0 && g.chance(55):
		return g.fill(pick(g, templates[k]...), s, k, depth)
	case g.chance(15):
		return pick(g, constants[k]...)
	}
	return g.column(s, k)
}

func (g *Generator) fill(template string, s scope, own kind, depth int) string {
	return hole.ReplaceAllStringFunc(template, func(found string) string {
		inside := found[1 : len(found)-1]
		if strings.Contains(inside, "|") {
			return pick(g, strings.Split(inside, "|")...)
		}
		k := kind(strings.Replace(strings.TrimLeft(inside, ".="), "?", string(own), 1))
		switch inside[0] {
		case '.':
			return g.column(s, k)
		case '=':
			return pick(g, constants[k]...)
		}
		return g.expression(s, k, depth-1)
	})
}

// steady makes equal values look the same, so that it does not matter which of 1.0 and 1.00 stands for both.
func steady(k kind, sql string) string {
	switch k {
	case numeric:
		return "round(" + sql + ", 3)"
	case float:
		return "(" + sql + " + 0)"
	case text:
		return sql + "::text"
	case integer:
		return sql + "::bigint" // A bare number in GROUP BY or ORDER BY would be a position.
	}
	return sql + "::" + string(k)
}
