package rewrite

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// A Query is a SELECT that Postgres has accepted, and what Postgres says of it.
type Query struct {
	// Select is left unchanged.
	Select *pg.SelectStmt
	// Tables holds the relations that an engine may read, by their names as the statement writes them.
	Tables map[Name]*catalog.Table
	// Parameters holds the types of $1, $2 and so on.
	Parameters []catalog.Type
	// Result describes the statement's columns.
	Result []Field
	// Collation is the database's default.
	Collation catalog.Collation
	// Shadowed holds the names of functions, operators and types that may not mean pg_catalog's in this session.
	Shadowed map[string]bool
	// Constants holds the values of the expressions that an earlier Translation listed in Needs.
	Constants map[string]catalog.Value
	// Cautious asks for a Translation that is not Narrow, though it may leave more to Postgres.
	Cautious bool
}

// A Name is a relation's name as a statement writes it. Schema is empty if the statement gives none.
type Name = catalog.Name

// A Field is a column of a result.
type Field struct {
	Name string
	Type catalog.Type
}

// A Translation splits a SELECT into what the engine runs and what Postgres finishes.
type Translation struct {
	// Needs lists Postgres expressions, which may use the statement's parameters. If there are any, nothing else is
	// set: have Postgres evaluate them in the client's session, add them to Query.Constants and translate again.
	Needs []string
	// Scans run on the engine.
	Scans []Scan
	// Finish is a Postgres SELECT with the statement's parameters, column names and column types. It reads the rows
	// of Scans[i] from a relation named FeedName(i), which the caller puts in scope with WithFeeds.
	Finish string
	// Remainder is empty if the engine does all the joining and aggregating of hybrid rows. Otherwise it says what
	// Finish does of that, and why.
	Remainder string
	// Narrow says that a scan may fail with 22003 or 21000 where Postgres would not, as on a number of more than
	// 38 digits. Such an error is then not yet the statement's: Postgres must run the statement to find out.
	Narrow bool
}

// A Scan is one query for the engine.
type Scan struct {
	// SQL is a SELECT with no WITH clause at its top. It reads Inputs[i] from a relation named InputName(i), which
	// the engine puts in scope.
	SQL string
	// Hasty, if set, is faster than SQL and gives the same rows, unless it fails with 22003.
	Hasty  string
	Inputs []Input
	// Columns holds the Postgres types of the result. There is at least one.
	Columns []catalog.Type
}

// An Input is a hybrid table that a Scan reads. Its relation has the listed columns, under their lake names and
// with the engine's types for their kinds. With none listed it has one column that means nothing.
type Input struct {
	Table *catalog.Table
	// Columns holds positions in Table.Columns.
	Columns []int
	// Uses, unless empty, says that a row matters only if it is within all the bounds of some element.
	Uses [][]Bound
}

// A Bound says that a column, given by its position in the table, compares so with one of some values.
type Bound struct {
	Column int
	// Operator is =, <= or >=.
	Operator string
	// Values are Postgres's text for constants, which may not fit the column's type.
	Values []string
}
