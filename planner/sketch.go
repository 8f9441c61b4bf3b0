package planner

import "github.com/hybridproxy/hybridproxy/catalog"

// A Sketch is what one pass over a query string's words shows. It errs towards saying that a plan is needed.
type Sketch struct {
	// Reach is the furthest that any word leads.
	Reach catalog.Reach
	// verbs holds the traits of each statement's first word, and words those of all.
	verbs, words trait
	depth        int
}

type trait uint32

const (
	reading trait = 1 << iota
	writing
	inserting
	copying
	defining
	setting
	beginning
	ending
	explaining
	executing
	indirect  // runs code that may do anything
	setConfig // the function
	hybridDot // a hybrid.* name
	isolation // a level above READ COMMITTED, or a way to inherit one
	defaults  // may change the default isolation level
	databases
	conflicts
	copiesOut
	enumerating
)

var traits = map[string]trait{
	"select": reading, "values": enumerating, "with": reading | writing, "table": reading, "(": reading, "declare": reading,
	"update": writing, "delete": writing, "merge": writing, "insert": inserting, "copy": copying,
	"create": defining, "alter": defining, "drop": defining, "grant": defining, "revoke": defining, "refresh": defining,
	"set": setting, "reset": setting | defaults, "discard": setting | defaults,
	"begin": beginning, "start": beginning, "commit": ending, "end": ending, "rollback": ending, "abort": ending,
	"explain": explaining, "execute": executing, "do": indirect, "call": indirect, "set_config": setConfig,
	"repeatable": isolation, "serializable": isolation, "chain": isolation, "transaction_isolation": isolation,
	"default_transaction_isolation": defaults, "characteristics": defaults,
	"database": databases, "conflict": conflicts, "to": copiesOut,
}

// maxDepth bounds the syntax trees that the parser is given. It recurses in C, where too deep a tree ends the process.
const maxDepth = 2000

// Skim sketches a query string.
func Skim(sql string, directory *catalog.Directory) Sketch {
	var (
		sketch   Sketch
		depth    depthGauge
		previous token
	)
	first := true
	for t := range tokens(sql) {
		depth.add(t)
		if t.kind == word || (first && t.kind == punctuation) {
			found := traits[t.text]
			if sketch.words |= found; first {
				sketch.verbs |= found
			}
		}
		if t.kind == word || t.kind == quotedName {
			sketch.Reach = max(sketch.Reach, directory.Names[t.text])
		}
		if (previous.text == "hybrid" && t.text == ".") || (t.kind == quotedName && len(t.text) > 7 && foldCase(t.text[:7]) == "hybrid.") {
			sketch.words |= hybridDot
		}
		// A name spelled with Unicode escapes may be any.
		if previous == (token{word, "u"}) && t.text == "&" && len(directory.ColdTables) > 0 {
			sketch.Reach = catalog.Cold
		}
		previous, first = t, t == token{punctuation, ";"}
	}
	sketch.depth = depth.deepest
	return sketch
}

// A depthGauge keeps an upper bound on the depth of a syntax tree. Each token may add a level until a comma, AND or OR
// starts a sibling. Set operations and joins nest however many of those stand between them.
type depthGauge struct {
	// For each open bracket: the levels that outlast a comma, and those that do not.
	open         [][2]int
	lasting, run int
	total        int
	deepest      int
}

func (g *depthGauge) add(t token) {
	if t.kind == quotedName {
		t.text = ""
	}
	switch t.text {
	case "(", "[", "case":
		g.open = append(g.open, [2]int{g.lasting, g.run + 1})
		g.total, g.lasting, g.run = g.total+1, 0, 0
	case ")", "]", "end":
		if last := len(g.open) - 1; last >= 0 {
			g.total -= g.lasting + g.run
			g.lasting, g.run, g.open = g.open[last][0], g.open[last][1], g.open[:last]
		}
	case ";":
		g.total, g.lasting, g.run = g.total-g.lasting-g.run, 0, 0
	case ",", "and", "or", "when":
		g.total, g.run = g.total-g.run, 0
	case "union", "intersect", "except", "join", "between":
		g.total, g.lasting = g.total+1, g.lasting+1
	default:
		g.total, g.run = g.total+1, g.run+1
	}
	g.deepest = max(g.deepest, g.total)
}

func (s Sketch) verb(t trait) bool { return s.verbs&t != 0 }
func (s Sketch) word(t trait) bool { return s.words&t != 0 }

// NeedsPlan reports whether a plan may be anything but "as written", in a database that has or lacks cold tables.
func (s Sketch) NeedsPlan(coldTables bool) bool {
	switch {
	case s.depth > maxDepth:
		return false
	case s.word(hybridDot) && s.verb(setting|defining), s.word(databases) && s.verb(defining):
		return true
	case s.word(executing) && s.verb(executing|explaining|defining):
		return coldTables || s.Reach > catalog.Plain
	case s.Reach == catalog.Plain:
		return false
	case s.verb(explaining), s.word(reading) && s.verb(reading|enumerating|inserting|copying|defining):
		return true
	case s.Reach == catalog.Resident:
		return false
	}
	// Triggers see to a plain INSERT and to COPY FROM.
	onlyAdds := s.verbs&^(inserting|copying|beginning|ending) == 0 && s.verbs != 0 && !s.word(conflicts|copiesOut|writing)
	return !onlyAdds
}

// Defines reports whether the query string may hold DDL, which the directory will not show until it commits.
func (s Sketch) Defines() bool { return s.verb(defining | indirect) }

// Unsettles reports whether it may change what names mean, or a setting.
func (s Sketch) Unsettles() bool { return s.verb(defining|indirect|setting) || s.word(setConfig) }

// Ends reports whether it may end a transaction, or roll part of one back.
func (s Sketch) Ends() bool { return s.verb(ending) }

// Begins reports whether it may begin a transaction block.
func (s Sketch) Begins() bool { return s.verb(beginning) }

// RaisesIsolation reports whether it may put a transaction above READ COMMITTED, whatever the session's default.
func (s Sketch) RaisesIsolation() bool { return s.verb(beginning|setting|ending) && s.word(isolation) }

// ChangesDefaults reports whether it may change the session's default isolation level.
func (s Sketch) ChangesDefaults() bool { return s.word(defaults | setConfig) }

// SetsCommitMode reports whether it may change hybrid.commit.
func (s Sketch) SetsCommitMode() bool {
	return s.word(setConfig) || (s.verb(setting) && s.word(hybridDot))
}
