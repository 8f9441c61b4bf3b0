package querygen

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const (
	expressionDepth = 2
	maxNesting      = 2
)

// query returns a SELECT whose columns, c0 and so on, have those kinds. Those of a nested one are steady.
func (g *Generator) query(outputs []kind, nesting int) string {
	sorted := g.chance(30)
	var sql string
	if nesting < maxNesting && g.chance(8) {
		operator := pick(g, "UNION", "UNION ALL", "INTERSECT", "INTERSECT ALL", "EXCEPT", "EXCEPT ALL")
		sql = fmt.Sprintf("(%s) %s (%s)", g.query(outputs, maxNesting), operator, g.query(outputs, maxNesting))
	} else {
		sql = g.block(outputs, nesting, sorted || nesting > 0)
	}
	if !sorted {
		return sql
	}
	terms := make([]string, len(outputs))
	for i := range outputs {
		terms[i] = pick(g, strconv.Itoa(i+1), "c"+strconv.Itoa(i)) + g.direction()
	}
	return sql + " ORDER BY " + strings.Join(terms, ", ") + pick(g, "", " LIMIT 5", " LIMIT 3 OFFSET 2")
}

func (g *Generator) direction() string {
	return pick(g, "", "", " DESC", " NULLS FIRST", " DESC NULLS LAST")
}

// A block is a SELECT while it is being made.
type block struct {
	scope
	with, from, distinct, group string
	// output returns one more expression for the select list.
	output func(kind) string
}

func (g *Generator) block(outputs []kind, nesting int, steadily bool) string {
	b := &block{}
	g.from(b, nesting)
	where, rows := "", b.scope
	if g.chance(65) {
		where = " WHERE " + g.filter(rows, nesting)
	}
	if g.InPart && g.chance(70) {
		where = cmp.Or(where, " WHERE true") + " AND in_postgres(" + g.column(rows, pick(g, kinds...)) + ")"
	}
	b.output = func(k kind) string { return g.expression(rows, k, expressionDepth) }
	switch form := g.random.IntN(100); {
	case form < 35 || g.InPart && g.chance(50):
		g.groupBy(b)
	case form < 45:
		b.distinct, steadily = "DISTINCT ", true
	case form < 60:
		b.output = func(k kind) string { return g.window(rows, k) }
	case form < 65 && rows.key != nil:
		return g.distinctOn(b, outputs, where)
	}
	return b.with + "SELECT " + b.distinct + b.selectList(outputs, steadily) + " FROM " + b.from + where + b.group
}

func (b *block) selectList(outputs []kind, steadily bool) string {
	list := make([]string, len(outputs))
	for i, k := range outputs {
		if list[i] = b.output(k); steadily {
			list[i] = steady(k, list[i])
		}
		list[i] += " AS c" + strconv.Itoa(i)
	}
	return strings.Join(list, ", ")
}

func (g *Generator) distinctOn(b *block, outputs []kind, where string) string {
	key := g.key(b.scope, pick(g, kinds...))
	return fmt.Sprintf("%sSELECT * FROM (SELECT DISTINCT ON (%s) %s FROM %s%s ORDER BY %[2]s, %[6]s) firsts",
		b.with, key, b.selectList(outputs, true), b.from, where, g.totalOrder(b.scope))
}

func (g *Generator) key(s scope, k kind) string {
	return steady(k, g.expression(s, k, g.random.IntN(2)))
}

func (g *Generator) totalOrder(s scope) string {
	return g.key(s, pick(g, kinds...)) + g.direction() + ", " + strings.Join(s.key, ", ")
}

// from joins a few small relations, or looks some up from the big one.
func (g *Generator) from(b *block, nesting int) {
	big := nesting == 0 && (g.chance(5) || g.foreign && g.chance(70))
	if big {
		b.from, b.scope = g.table("big")
	} else {
		b.from, b.scope = g.relation(b, nesting)
	}
	for joins := nesting; joins < maxNesting && g.chance(30); joins++ {
		right, added := g.relation(b, nesting+1)
		key := pick(g, integer, integer, integer, text, date, numeric)
		if len(added.columns[key]) == 0 || len(b.columns[key]) == 0 {
			key = integer
		}
		on := g.column(b.scope, key) + " = " + g.column(added, key)
		if big || joins > 0 {
			on = b.columns[integer][0] + " = " + added.columns[integer][0]
		}
		if b.scope = b.scope.with(added); g.chance(30) {
			on += " AND " + g.expression(b.scope, boolean, 1)
		}
		if !big && joins == 0 && g.chance(20) {
			on = pick(g, "true", "true", "false")
		}
		b.from += fmt.Sprintf(" %s %s ON %s", pick(g, "JOIN", "JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"), right, on)
	}
}

func (g *Generator) relation(b *block, nesting int) (string, scope) {
	if nesting >= maxNesting || !g.chance(25) {
		return g.smallTable()
	}
	outputs, name := []kind{integer, pick(g, kinds...), pick(g, kinds...)}, g.name("d")
	query, s := "", scope{columns: map[kind][]string{}}
	if g.chance(40) {
		query = g.tinyQuery(outputs)
	} else {
		query = g.query(outputs, nesting+1)
	}
	for i, k := range outputs {
		s.columns[k] = append(s.columns[k], fmt.Sprintf("%s.c%d", name, i))
	}
	if b.with == "" && g.chance(30) {
		b.with = "WITH " + name + " AS (" + query + ") "
		return name, s
	}
	return "(" + query + ") " + name, s
}

// tinyQuery returns a query of one row or none. Engines have rules of their own for a join with a side that they know
// to be so, and for one that turns out to be.
func (g *Generator) tinyQuery(outputs []kind) string {
	table, rows := g.smallTable()
	b := &block{output: func(k kind) string { return g.column(rows, k) }}
	switch g.random.IntN(3) {
	case 0:
		b.output = func(k kind) string { return pick(g, constants[k]...) }
		return "SELECT " + b.selectList(outputs, true)
	case 1:
		b.output = func(k kind) string { return g.aggregate(rows, k, "") }
		return "SELECT " + b.selectList(outputs, true) + " FROM " + table
	}
	return "SELECT " + b.selectList(outputs, true) + " FROM " + table + " WHERE " + pick(g, "false", "id < 0", "id % 50 = 49", "id = 7")
}

func (g *Generator) smallTable() (string, scope) {
	if g.foreign && g.chance(30) {
		return g.table("plain")
	}
	return g.table(pick(g, "a", "a", "a", "a", "b", "b", "b", "b", "single", "nothing"))
}

var tableColumns = map[kind][]string{
	integer: {"id", "k", "small", "wide"}, numeric: {"price", "rate"}, float: {"ratio"}, text: {"label", "tag", "code"},
	boolean: {"flag"}, date: {"day"}, moment: {"stamp", "zoned::timestamp"},
}

// foreignColumns reads the columns of the other types, as a kind that Postgres can make of each. An @ stands for the table.
var foreignColumns = map[kind][]string{
	integer: {"@.list[1]", "(@.doc ->> 'k')::int"}, numeric: {"@.loose", "extract(epoch FROM @.span)"}, float: {"@.level"},
	text: {"@.ident::text", "encode(@.bytes, 'hex')", "@.mood::text", "@.clock::text"},
}

func (g *Generator) table(table string) (string, scope) {
	name := g.name("t")
	s := scope{columns: map[kind][]string{}, key: []string{name + ".id"}}
	for k, columns := range tableColumns {
		for _, column := range columns {
			s.columns[k] = append(s.columns[k], name+"."+column)
		}
	}
	if g.InPart {
		for k, columns := range foreignColumns {
			for _, column := range columns {
				s.columns[k] = append(s.columns[k], strings.ReplaceAll(column, "@", name))
			}
		}
	}
	return table + " " + name, s
}

func (g *Generator) filter(s scope, nesting int) string {
	condition := g.expression(s, boolean, expressionDepth)
	if nesting > 0 || !g.chance(25) {
		return condition
	}
	table, inner := g.smallTable()
	where := g.expression(inner, boolean, 1)
	if g.chance(60) {
		where = g.column(inner, integer) + pick(g, " = ", " = ", " < ") + g.column(s, integer) + " AND " + where
	}
	k, rest := pick(g, integer, numeric, text, date), " FROM "+table+" WHERE "+where+")"
	var test string
	switch g.random.IntN(3) {
	case 0:
		test = pick(g, "", "NOT ") + "EXISTS (SELECT" + rest
	case 1:
		test = g.column(s, k) + pick(g, " IN", " IN", " NOT IN", " NOT IN", " > ALL", " <= ANY", " = ALL", " <> ANY") + " (SELECT " + g.column(inner, k) + rest
	default:
		test = g.column(s, k) + pick(g, " = ", " < ", " >= ") + "(SELECT " + g.aggregate(inner, k, "") + rest
	}
	return pick(g, test, condition+" AND "+test, condition+" OR "+test)
}

func (g *Generator) groupBy(b *block) {
	rows, groups := b.scope, scope{columns: map[kind][]string{}}
	var keys []string
	for range g.random.IntN(3) {
		k := pick(g, kinds...)
		if key := g.key(rows, k); !slices.Contains(keys, key) && strings.ContainsAny(key, ".") && len(rows.columns[k]) > 0 {
			keys, groups.columns[k] = append(keys, key), append(groups.columns[k], key)
		}
	}
	if list := strings.Join(keys, ", "); list != "" {
		b.group = " GROUP BY " + pick(g, list, list, list, list, "ROLLUP ("+list+")", "CUBE ("+list+")", "GROUPING SETS ("+list+")")
	}
	if k := pick(g, integer, numeric, text); g.chance(25) || keys == nil {
		b.group += " HAVING " + g.aggregate(rows, k, "") + pick(g, " > ", " <> ", " IS DISTINCT FROM ") + pick(g, constants[k]...)
	}
	b.output = func(k kind) string {
		if len(groups.columns[k]) > 0 && g.chance(60) {
			return g.column(groups, k)
		}
		return g.aggregate(rows, k, "")
	}
}

// aggregate returns an aggregate of that kind, over a window if one is given.
func (g *Generator) aggregate(s scope, k kind, over string) string {
	if g.chance(15) {
		over = " FILTER (WHERE " + g.expression(s, boolean, 1) + ")" + over
	}
	distinct := ""
	if !strings.Contains(over, " OVER ") && g.chance(20) {
		distinct = "DISTINCT "
	}
	call := func(name, argument string) string { return name + "(" + distinct + argument + ")" + over }
	switch {
	case k == boolean:
		return call(pick(g, "bool_and", "bool_or"), g.expression(s, k, 1))
	case k == integer && g.chance(30):
		return "count(*)" + over
	case k == integer && g.chance(40):
		return call("count", g.key(s, pick(g, kinds...)))
	case k == integer && g.chance(60):
		return "(" + call("sum", g.expression(s, k, 1)) + " % 1000)::bigint"
	case k == numeric && distinct == "" && g.chance(70):
		return call(pick(g, "sum", "sum", "sum", "avg", "avg", "stddev", "var_pop"), g.expression(s, k, 1))
	case k == float && g.chance(30):
		return "floor(" + call("avg", g.column(s, k)) + " * 1024)"
	case (k == numeric || k == float) && g.chance(60):
		return call("sum", g.key(s, k))
	}
	return call(pick(g, "min", "max"), g.key(s, k))
}

func (g *Generator) window(s scope, k kind) string {
	partition := pick(g, "", "PARTITION BY "+g.key(s, pick(g, kinds...)))
	peers := " OVER (" + partition + " ORDER BY " + g.key(s, pick(g, kinds...)) + g.direction() + ")"
	switch {
	case g.chance(25):
		return g.expression(s, k, 1)
	case k == integer && g.chance(40):
		return pick(g, "rank()", "dense_rank()") + peers
	case s.key == nil || g.chance(40):
		return g.aggregate(s, k, pick(g, peers, " OVER ("+partition+")"))
	}
	rows := " OVER (" + partition + " ORDER BY " + g.totalOrder(s)
	frame := g.fill(" ROWS BETWEEN {UNBOUNDED|2|1} PRECEDING AND {CURRENT ROW|1 PRECEDING|1 FOLLOWING|UNBOUNDED FOLLOWING})", s, k, 0)
	switch {
	case k == integer && g.chance(40):
		return pick(g, "row_number()", "ntile(3)") + rows + ")"
	case g.chance(40):
		return g.fill("{lag|lead}({?}, {1|2})", s, k, 2) + rows + ")"
	}
	if g.chance(40) {
		return g.fill("{first_value|last_value}({?})", s, k, 2) + rows + frame
	}
	return g.aggregate(s, k, rows+frame)
}
