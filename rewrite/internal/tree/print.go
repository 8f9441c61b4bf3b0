package tree

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// maxSQLBytes leaves room for the inputs under Trino's default query.max-length.
const maxSQLBytes = 500_000

// A Dialect is how to write for one engine.
type Dialect struct {
	// Pick returns the engine's half of a form.
	Pick func(Form) string
	// Hastens says that the engine takes hasty forms.
	Hastens bool
	// Input returns the name of the relation that holds the i-th input.
	Input func(i int) string
	// Quote quotes a column's lake name.
	Quote func(name string) string
}

// Printed is a query as an engine gets it.
type Printed struct {
	SQL string
	// Hasty is SQL with the hasty forms, if it has any.
	Hasty  string
	Inputs []Input
	// Narrow says that some part of the query has that trait.
	Narrow bool
}

// An Input is a table that a query reads, and the positions of the columns that it reads.
type Input struct {
	Table   *catalog.Table
	Columns []int
	// Uses holds, for each mention of the table, bounds on the rows that matter there.
	Uses [][]Bound
}

type printer struct {
	Printed
	dialect Dialect
	used    map[Column]bool
	visited map[Source]bool
	aliases map[Source]string
	spent   int
	err     error
}

// Print writes a query with all its outputs, and with only what they need of the levels below.
func Print(query *Select, dialect Dialect) (Printed, error) {
	pick, hastens := dialect.Pick, false
	dialect.Pick = func(form Form) string {
		hastens = hastens || (dialect.Hastens && form.Hasty != "")
		return pick(form)
	}
	printed, err := printIn(query, dialect)
	if hastens && err == nil {
		dialect.Pick = func(form Form) string { return cmp.Or(form.Hasty, pick(form)) }
		if hasty, err := printIn(query, dialect); err == nil {
			printed.Hasty = hasty.SQL
		}
	}
	return printed, err
}

func printIn(query *Select, dialect Dialect) (Printed, error) {
	p := printer{dialect: dialect, used: map[Column]bool{}, visited: map[Source]bool{}, aliases: map[Source]string{}}
	p.useAll(query)
	p.SQL = p.query(query)
	for _, input := range p.Inputs {
		slices.Sort(input.Columns)
	}
	return p.Printed, p.err
}

func (p *printer) useAll(query *Select) {
	p.visit(query)
	for i := range query.Outputs {
		p.useColumn(Column{Of: query, Index: i})
	}
}

// visit marks what decides which rows a source yields.
func (p *printer) visit(source Source) {
	if p.visited[source] {
		return
	}
	p.visited[source] = true
	switch source := source.(type) {
	case *Table:
		p.input(source)
	case *Joined:
		p.visit(source.Left)
		p.visit(source.Right)
		p.use(source.On)
	case *Combined:
		for _, arm := range source.Arms {
			p.visit(arm)
			if source.Operator != UnionAll {
				p.useAll(arm)
			}
		}
	case *Select:
		p.visit(source.From)
		for _, table := range tablesOf(source.From) {
			input := &p.Inputs[p.input(table)]
			input.Uses = append(input.Uses, boundsOn(table, source.Where))
		}
		p.use(source.Where)
		if source.Group != nil {
			p.use(source.Group.Keys...)
		}
		for _, key := range source.Order {
			p.use(key.Value)
		}
	}
}

func (p *printer) use(exprs ...*Expr) {
	for _, e := range exprs {
		if e == nil {
			continue
		}
		p.Narrow = p.Narrow || e.Has(Narrow)
		switch {
		case e.Query != nil:
			p.useAll(e.Query)
		case e.Column.Of != nil:
			p.useColumn(e.Column)
		default:
			p.use(e.Args...)
		}
	}
}

func (p *printer) useColumn(column Column) {
	if p.used[column] {
		return
	}
	p.used[column] = true
	switch source := column.Of.(type) {
	case *Select:
		p.use(source.Outputs[column.Index])
	case *Combined:
		for _, arm := range source.Arms {
			p.useColumn(Column{Of: arm, Index: column.Index})
		}
	case *Table:
		if stored := source.Columns[column.Index]; stored.Irregular {
			p.err = fmt.Errorf("column %q of %q holds a value that only Postgres can read", stored.Name, source.Name)
		}
		if input := &p.Inputs[p.input(source)]; !slices.Contains(input.Columns, column.Index) {
			input.Columns = append(input.Columns, column.Index)
		}
	}
}

func (p *printer) input(table *Table) int {
	index := slices.IndexFunc(p.Inputs, func(input Input) bool { return input.Table.ID == table.ID })
	if index < 0 {
		index = len(p.Inputs)
		p.Inputs = append(p.Inputs, Input{Table: table.Table})
	}
	return index
}

func (p *printer) query(s *Select) string {
	var outputs []string
	for i, output := range s.Outputs {
		if p.used[Column{Of: s, Index: i}] {
			outputs = append(outputs, p.expr(output)+" AS c"+strconv.Itoa(i))
		}
	}
	switch {
	case len(outputs) > 0:
	case s.Group != nil:
		outputs = []string{"count(*) AS unread"}
	default:
		outputs = []string{"1 AS unread"}
	}
	sql := "SELECT " + strings.Join(outputs, ", ")
	if s.From != nil {
		sql += " FROM " + p.source(s.From)
	}
	if s.Where != nil {
		sql += " WHERE " + p.expr(s.Where)
	}
	if s.Group != nil {
		sql += p.group(s.Group)
	}
	for i, key := range s.Order {
		if i == 0 {
			sql += " ORDER BY "
		} else {
			sql += ", "
		}
		sql += p.expr(key.Value) + key.Direction()
	}
	if s.Offset != "" {
		sql += " OFFSET " + s.Offset
	}
	if s.Limit != "" {
		sql += " LIMIT " + s.Limit
	}
	return sql
}

func (p *printer) group(g *Group) string {
	keys := make([]string, len(g.Keys))
	for i, key := range g.Keys {
		keys[i] = p.expr(key)
	}
	if g.Sets == nil {
		if len(keys) == 0 {
			return ""
		}
		return " GROUP BY " + strings.Join(keys, ", ")
	}
	sets := make([]string, len(g.Sets))
	for i, set := range g.Sets {
		members := make([]string, len(set))
		for j, position := range set {
			members[j] = keys[position]
		}
		sets[i] = "(" + strings.Join(members, ", ") + ")"
	}
	return " GROUP BY GROUPING SETS (" + strings.Join(sets, ", ") + ")"
}

func (p *printer) source(source Source) string {
	var sql string
	switch source := source.(type) {
	case *Joined:
		return p.join(source)
	case *Table:
		sql = p.dialect.Input(p.input(source))
	case *Select:
		sql = "(" + p.query(source) + ")"
	case *Combined:
		arms := make([]string, len(source.Arms))
		for i, arm := range source.Arms {
			arms[i] = "(" + p.query(arm) + ")"
		}
		sql = "(" + strings.Join(arms, " "+source.Operator+" ") + ")"
	}
	return sql + " " + p.alias(source)
}

func (p *printer) join(j *Joined) string {
	left, right := p.source(j.Left), p.source(j.Right)
	if _, nested := j.Right.(*Joined); nested {
		right = "(" + right + ")"
	}
	sql := left + " " + j.Kind + " JOIN " + right
	if j.On != nil {
		sql += " ON " + p.expr(j.On)
	}
	return sql
}

func (p *printer) alias(source Source) string {
	if p.aliases[source] == "" {
		p.aliases[source] = "t" + strconv.Itoa(len(p.aliases))
	}
	return p.aliases[source]
}

func (p *printer) expr(e *Expr) string {
	form := p.dialect.Pick(e.Form)
	if p.spent += len(form) + 1; p.spent > maxSQLBytes {
		p.err = errors.New("the statement is too long for the engine")
		return ""
	}
	switch table, stored := e.Column.Of.(*Table); {
	case stored:
		return p.alias(table) + "." + p.dialect.Quote(table.Columns[e.Column.Index].LakeName)
	case e.Column.Of != nil:
		return p.alias(e.Column.Of) + ".c" + strconv.Itoa(e.Column.Index)
	case e.Query != nil:
		return "(" + p.query(e.Query) + ")"
	case len(e.Args) == 0:
		return form
	}
	return Fill(form, func(i int) string { return p.expr(e.Args[i]) })
}
