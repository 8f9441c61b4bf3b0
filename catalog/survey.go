package catalog

import _ "embed"

// SurveyQuery runs on a client's connection, and returns a Survey as JSON in a bytea. Its parameters say whether to
// survey the session, and list the relations' schemas (empty for none), the relations' names and the routines' names.
//
//go:embed sql/survey.sql
var SurveyQuery string

// StandingsQuery runs on a client's connection, and returns as JSON in a bytea the session's Standing, and then that of
// each relation whose OID is in its parameter.
//
// Deprecated: Postgres compares the standings itself, in hybrid_session.assumptions_hold.
//
//go:embed sql/standings.sql
var StandingsQuery string

// A Survey is what one session makes of some names, in the order that they were asked for.
type Survey struct {
	Session *Session `json:"session"`
	// Relations holds nil for a name that means nothing.
	Relations []*Relation `json:"relations"`
	Routines  []Routine   `json:"routines"`
}

// A Name is a relation's name as a statement writes it. Schema is empty if the statement gives none.
type Name struct{ Schema, Relation string }

// Facts is what a session's surveys have found so far. A name that is not in a map has not been surveyed.
type Facts struct {
	Session   *Session
	Relations map[Name]*Relation
	Routines  map[string]Routine
}

// A Session holds the settings that bear on a plan.
type Session struct {
	Route     string    `json:"route"`
	Isolation string    `json:"isolation"`
	Collation Collation `json:"collation"`
	// AsOf and Branch are empty unless they are set. HasBeenElsewhere says that either has ever been.
	AsOf             string `json:"as_of"`
	Branch           string `json:"branch"`
	BranchExists     bool   `json:"branch_exists"`
	HasBeenElsewhere bool   `json:"has_been_elsewhere"`
	// NoViews says that the session has shut itself out of views, as pg_dump does, and so out of the stubs'.
	NoViews bool `json:"no_views"`
	// Shadowed lists the built-in functions, operators and types that a user's own may stand in for.
	Shadowed []string `json:"shadowed"`
	// Standing stays the same for as long as the rest does. It costs far less to read.
	Standing string `json:"standing"`
}

// A Relation is a table or a view of any kind.
type Relation struct {
	OID     uint32      `json:"oid"`
	Schema  string      `json:"schema"`
	Name    string      `json:"name"`
	Columns []Attribute `json:"columns"`
	Indexes []Index     `json:"indexes"`
	// Bytes is the size of the rows that Postgres holds, up to a gigabyte.
	Bytes int64 `json:"bytes"`
	// Stored is false for a view or a foreign table.
	Stored      bool `json:"stored"`
	HasChildren bool `json:"has_children"`
	HybridHeirs bool `json:"hybrid_heirs"`
	// ColdParents holds the IDs of the cold tables to which it has a foreign key that is NOT VALID.
	ColdParents []int64 `json:"cold_parents"`
	// Readable says that the session's role may select every column.
	Readable bool `json:"readable"`
	// RowSecurity says that policies hide rows from the session's role, and HasPolicies that they do from some role.
	RowSecurity bool `json:"row_security"`
	HasPolicies bool `json:"has_policies"`
	// HasRules is true for a view too.
	HasRules bool `json:"has_rules"`
	// AltersInput says that a user's trigger may change a row before it is inserted.
	AltersInput bool `json:"alters_input"`
	// Definition is the query of a view or a materialized view.
	Definition string `json:"definition"`
	Barrier    bool   `json:"barrier"`
	// Hybrid is nil for any relation but a hybrid table, and Stubs until its first eviction.
	Hybrid *Table `json:"hybrid"`
	Stubs  *Stubs `json:"stubs"`
	// Balances holds those whose totals are exactly what sum() gives.
	Balances []Balance `json:"balances"`
	// Clone is nil unless the table is on the session's branch.
	Clone *Clone `json:"clone"`
	// Standing is as a Session's. It also changes when a size doubles or halves.
	Standing string `json:"standing"`
}

// A Balance keeps the total of a column for each combination of some others.
type Balance struct {
	Name       string   `json:"name"`
	Amount     string   `json:"amount"`
	Dimensions []string `json:"dimensions"`
	// Kinds holds "bigint", "text" or "uuid" for each dimension: the type that can hold all its values.
	Kinds []string `json:"kinds"`
}

// A Clone is the table that stands for another on a branch.
type Clone struct {
	Schema string `json:"schema"`
	Name   string `json:"name"`
	// Alike says that the two still have the same columns, and LacksTriggers that only the origin has a user's trigger.
	Alike         bool `json:"alike"`
	LacksTriggers bool `json:"lacks_triggers"`
}

// An Attribute is a column of any relation.
type Attribute struct {
	Name string `json:"name"`
	// Declared is the type as SQL.
	Declared  string `json:"declared"`
	Generated bool   `json:"generated"`
}

// An Index is a valid index.
type Index struct {
	Name string `json:"name"`
	// Unique says that no two rows share a key at any moment.
	Unique bool `json:"unique"`
	// Columns holds "" in place of an expression, and Inputs the columns that such expressions may read.
	Columns []string `json:"columns"`
	Inputs  []string `json:"inputs"`
}

// Stubs describes what evicted rows leave in Postgres.
type Stubs struct {
	Columns []string `json:"columns"`
	Bytes   int64    `json:"bytes"`
	// Keyed says that the primary key finds a stub's row, and Unhashed that for some stubs nothing else does.
	Keyed    bool `json:"keyed"`
	Unhashed bool `json:"unhashed"`
}

// A Routine says what holds for the functions or operators of one name.
type Routine struct {
	// Repeatable says that all of them read no table, and give the same result throughout a transaction.
	Repeatable bool `json:"repeatable"`
	// Queries says that one of them may run queries of its own.
	Queries bool `json:"queries"`
	// Aggregate and ReturnsSet say that one of them does not map one row to one value.
	Aggregate  bool `json:"aggregate"`
	ReturnsSet bool `json:"returns_set"`
	// Inlines says that Postgres may merge one's body into the query that calls it.
	Inlines bool `json:"inlines"`
	// Standing is as a Session's.
	Standing string `json:"standing"`
}
