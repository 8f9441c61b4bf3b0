package planner

import (
	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// A Sketch is what one pass over a query string's words shows. It errs towards saying that a plan is needed.
type Sketch struct {
	// Reach is the furthest that any word leads.
	Reach catalog.Reach
	// verbs holds the traits of each statement's first word, and words those of all.
	verbs, words        trait
	depth, bytes        int
	statements          int
	escapes, parameters bool
	// MayLeave says that it may set hybrid.as_of or hybrid.branch.
	MayLeave bool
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
	truncating
	enumerating
	farReaching // DDL that may bear on tables which it does not name
	positioned  // WHERE CURRENT OF
	listing     // a catalog that may show the proxy's own objects
	twoPhase    // PREPARE TRANSACTION
	durability  // synchronous_commit
	hooks       // event_triggers
	declaring
	preparing
	allSettings // the view, which can be updated
	selectsInto // SELECT INTO, which makes a table
	grouping    // makes it matter whether two expressions are the same
)

var traits = withListings(map[string]trait{
	"select": reading, "values": enumerating, "with": reading | writing, "table": reading, "(": reading, "declare": reading | declaring,
	"update": writing, "delete": writing, "merge": writing, "insert": inserting, "copy": copying, "truncate": truncating,
	"create": defining, "alter": defining, "drop": defining, "grant": defining, "revoke": defining, "refresh": defining,
	"set": setting, "reset": setting | defaults, "discard": setting | defaults,
	"begin": beginning, "start": beginning, "commit": ending, "end": ending, "rollback": ending, "abort": ending,
	"explain": explaining, "execute": executing, "do": indirect, "call": indirect, "set_config": setConfig,
	"repeatable": isolation, "serializable": isolation, "chain": isolation, "transaction_isolation": isolation,
	"default_transaction_isolation": defaults, "characteristics": defaults,
	"database": databases, "conflict": conflicts, "to": copiesOut, "synchronous_commit": durability, "event_triggers": hooks,
	"type": farReaching, "domain": farReaching, "publication": farReaching, "validate": farReaching, "search": farReaching,
	"group": grouping, "distinct": grouping, "over": grouping, "prepare": preparing, "pg_settings": allSettings,
})

func withListings(traits map[string]trait) map[string]trait {
	for _, word := range rewrite.CatalogWords() {
		traits[word] = listing
	}
	return traits
}

// These bound what the parser is given. It recurses in C, where too deep a tree ends the process, and a tree can take
// a few hundred times the memory of its text.
const (
	maxDepth = 2000
	maxBytes = 16 << 20
)

// Skim sketches a query string.
func Skim(sql string, directory *catalog.Directory) Sketch { return skim(sql, directory, true) }

// SkimNonstandard is Skim for a session that has standard_conforming_strings off.
func SkimNonstandard(sql string, directory *catalog.Directory) Sketch {
	return skim(sql, directory, false)
}

func skim(sql string, directory *catalog.Directory, standardStrings bool) Sketch {
	var (
		sketch   = Sketch{bytes: len(sql)}
		depth    depthGauge
		previous token
	)
	first := true
	for _, t := range tokens(sql, standardStrings) {
		if t.kind == quotedName || (t.kind == word && previous == token{punctuation, "."}) {
			depth.add("") // It is a name, even if it is spelled as a keyword.
		} else {
			depth.add(t.text)
		}
		sketch.parameters = sketch.parameters || t.kind == placeholder
		sketch.escapes = sketch.escapes || t.kind == escapedLiteral
		if first && t != (token{punctuation, ";"}) {
			sketch.statements++
		}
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
		if previous == (token{word, "current"}) && t.text == "of" {
			sketch.words |= positioned
		}
		if previous == (token{word, "prepare"}) && t.text == "transaction" {
			sketch.words |= twoPhase
		}
		if t == (token{word, "into"}) && previous.text != "insert" && previous.text != "merge" {
			sketch.words |= selectsInto
		}
		// A name spelled with Unicode escapes may be any.
		if previous == (token{word, "u"}) && t.text == "&" && len(directory.ColdTables) > 0 {
			sketch.Reach = catalog.Cold
		}
		previous, first = t, t == token{punctuation, ";"}
	}
	if sketch.word(allSettings) && sketch.word(writing) {
		sketch.words |= setConfig
	}
	sketch.depth = depth.finish()
	sketch.MayLeave = (sketch.Unsettles() && LeadsElsewhere(sql)) || (sketch.word(setConfig) && sketch.parameters)
	return sketch
}

func (s Sketch) verb(t trait) bool { return s.verbs&t != 0 }
func (s Sketch) word(t trait) bool { return s.words&t != 0 }

// Executes reports whether it may run a statement of SQL's PREPARE.
func (s Sketch) Executes() bool { return s.word(executing) && s.verb(executing|explaining|defining) }

// Obstacle returns why the query string cannot be parsed, or nil.
func (s Sketch) Obstacle() *pgerr.Error {
	switch {
	case s.depth > maxDepth:
		return pgerr.New(pgerr.StatementTooComplex, "the statement is nested deeper than hybridproxy's limit of %d levels", maxDepth).
			WithHint("Each term and each operator of a chain is a level. Break the chain up with brackets, or use a list.")
	case s.bytes > maxBytes:
		return pgerr.New(pgerr.ProgramLimitExceeded, "the query string is longer than hybridproxy's limit of %d bytes", maxBytes).
			WithHint("Send it in parts, or its values as parameters.")
	case s.escapes:
		return pgerr.Unsupported("hybridproxy cannot read a backslash in a string while standard_conforming_strings is off").
			WithHint("Write the string as E'...', or SET standard_conforming_strings = on.")
	}
	return nil
}

// NeedsColdRows reports whether the query string might miss evicted rows if it ran with no plan.
func (s Sketch) NeedsColdRows(coldTables bool) bool {
	return coldTables && (s.Reach == catalog.Cold || s.Executes()) && s.NeedsPlan(coldTables)
}

// NeedsPlan reports whether a plan may be anything but "as written", in a database that has or lacks cold tables.
func (s Sketch) NeedsPlan(coldTables bool) bool {
	switch {
	case s.word(hybridDot|hooks) && s.verb(setting|defining), s.word(databases) && s.verb(defining), s.word(listing) && s.verb(reading):
		return true
	case s.word(farReaching) && s.verb(defining) && coldTables:
		return true
	case s.Executes():
		return coldTables || s.Reach > catalog.Plain
	case s.Reach == catalog.Plain:
		return false
	case s.verb(explaining), s.word(positioned), s.word(reading) && s.verb(reading|enumerating|inserting|copying|defining):
		return true
	case s.Reach == catalog.Resident:
		return false
	}
	// Triggers see to a plain INSERT and to COPY FROM.
	onlyAdds := s.verbs&^(inserting|copying|beginning|ending) == 0 && s.verbs != 0 && !s.word(conflicts|copiesOut|writing)
	return !onlyAdds
}

// TouchesRows reports whether it may read or write the rows of any table.
func (s Sketch) TouchesRows() bool {
	return s.verb(reading | enumerating | writing | inserting | copying | truncating | explaining | executing | indirect)
}

// IsOneQuery reports whether it is a single statement that reads or writes rows, and changes no setting.
func (s Sketch) IsOneQuery() bool {
	return s.statements == 1 && s.verb(reading|writing|inserting) && !s.verb(declaring) && !s.Unsettles()
}

// RunsParameters reports whether it holds a $1, and is a statement that fails unless one is bound.
func (s Sketch) RunsParameters() bool { return s.parameters && s.verbs != 0 && !s.verb(defining) }

// Defines reports whether the query string may hold DDL, which the directory will not show until it commits.
func (s Sketch) Defines() bool { return s.verb(defining | indirect) }

// Unsettles reports whether it plainly may change a setting, or what names mean.
func (s Sketch) Unsettles() bool {
	return s.verb(defining|indirect|setting) || s.word(setConfig|selectsInto)
}

// UnsettlesLater reports whether it may leave a cursor or a prepared statement that unsettles as it runs.
//
// Deprecated: Postgres checks what a plan assumes, whatever has run before it.
func (s Sketch) UnsettlesLater() bool {
	return s.verb(preparing|declaring) && s.word(setConfig|selectsInto)
}

// Ends reports whether it may end a transaction, or roll part of one back.
func (s Sketch) Ends() bool { return s.verb(ending) }

// Begins reports whether it may begin a transaction block.
func (s Sketch) Begins() bool { return s.verb(beginning) }

// RaisesIsolation reports whether it may put a transaction above READ COMMITTED, whatever the session's default.
func (s Sketch) RaisesIsolation() bool { return s.verb(beginning|setting|ending) && s.word(isolation) }

// ChangesDefaults reports whether it may change the session's default isolation level.
func (s Sketch) ChangesDefaults() bool { return s.word(defaults | setConfig) }

// Prepares reports whether it may hold PREPARE TRANSACTION.
func (s Sketch) Prepares() bool { return s.word(twoPhase) }

// SetsCommitMode reports whether it may change hybrid.commit or synchronous_commit.
func (s Sketch) SetsCommitMode() bool {
	return s.word(setConfig) || (s.verb(setting) && s.word(hybridDot|durability))
}
