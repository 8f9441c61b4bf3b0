package querygen

import (
	_ "embed"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// Schema makes the tables, and fills them the same way each time.
//
//go:embed schema.sql
var Schema string

// A kind is a family of types that can be compared. It is named after the one that holds them all.
type kind string

const (
	integer kind = "bigint"
	numeric kind = "numeric"
	float   kind = "float8"
	text    kind = "text"
	boolean kind = "boolean"
	date    kind = "date"
	moment  kind = "timestamp"
)

var kinds = []kind{integer, numeric, float, text, boolean, date, moment}

// A Query is a SELECT with at most one column of each kind.
type Query struct {
	SQL   string
	kinds []kind
}

// A Generator makes the same queries for the same seed.
type Generator struct {
	random *rand.Rand
	names  int
	// Foreign is the percentage of queries that may use a plain table, or a function that no engine has.
	Foreign int
	foreign bool
	// InPart gives most levels of a query a condition that no engine has, and has more of them aggregate.
	InPart bool
}

// New returns a generator.
func New(seed uint64) *Generator { return &Generator{random: rand.New(rand.NewPCG(seed, seed))} }

// Next returns another query.
func (g *Generator) Next() Query {
	g.names, g.foreign = 0, g.chance(g.Foreign)
	outputs := slices.Clone(kinds)
	g.random.Shuffle(len(outputs), func(i, j int) { outputs[i], outputs[j] = outputs[j], outputs[i] })
	outputs = outputs[:1+g.random.IntN(3)]
	return Query{SQL: g.query(outputs, 0), kinds: outputs}
}

// Together returns one statement whose rows are those of all the queries, each with its query's position.
func Together(queries []Query) string {
	arms := make([]string, len(queries))
	for i, query := range queries {
		outputs := []string{strconv.Itoa(i)}
		for _, k := range kinds {
			if position := slices.Index(query.kinds, k); position >= 0 {
				outputs = append(outputs, fmt.Sprintf("c%d::%s", position, k))
			} else {
				outputs = append(outputs, "NULL::"+string(k))
			}
		}
		arms[i] = fmt.Sprintf("SELECT %s FROM (%s) q", strings.Join(outputs, ", "), query.SQL)
	}
	return unionAll(arms)
}

func unionAll(arms []string) string {
	if len(arms) == 1 {
		return arms[0]
	}
	return "(" + unionAll(arms[:len(arms)/2]) + ")\nUNION ALL (" + unionAll(arms[len(arms)/2:]) + ")"
}

func (g *Generator) chance(percent int) bool { return g.random.IntN(100) < percent }

func pick[T any](g *Generator, choices ...T) T { return choices[g.random.IntN(len(choices))] }

func (g *Generator) name(prefix string) string {
	g.names++
	return prefix + strconv.Itoa(g.names)
}
