package crash

import (
	"fmt"
	"strings"
)

// A fact is something that a reader can see: a row, a column with its one value, or a table's name.
// No two transactions add the same one.
type fact struct{ table, text string }

// tableNames is the table of the facts that say which tables exist.
const tableNames = "the catalog"

func row(table string, values ...any) fact {
	return fact{table, strings.TrimSpace(fmt.Sprintln(values...))}
}

func column(table, name, value string) fact { return row("the columns of "+table, name, value) }

func (f fact) String() string { return fmt.Sprintf("(%.60s) in %s", f.text, f.table) }

// An outcome is what a client heard.
type outcome int

const (
	aborted outcome = iota
	inDoubt
	acknowledged
)

// A style is a way to send a transaction, each with its own path to the acknowledgement.
type style int

const (
	oneString style = iota
	pipeline
	block
	repeatableBlock
)

// A transaction is some SQL and, worked out apart from it, what it does if it commits. Those of different clients
// commute, so the oracle needs no order.
type transaction struct {
	id         int64
	what       string
	statements []string
	style      style
	lake       bool
	// after must have been acknowledged, or this one is not sent.
	after *transaction
	// refusal is the SQLSTATE that it must meet, if any.
	refusal string

	adds, removes []fact
	moves         []move

	outcome outcome
}

// A move changes an account's balance, and counts in its moves.
type move struct{ account, amount int64 }

func (t *transaction) String() string { return fmt.Sprintf("%s %d", t.what, t.id) }

// isChore reports whether it writes nothing.
func (t *transaction) isChore() bool { return len(t.adds) == 0 }

func (t *transaction) run(format string, args ...any) {
	t.statements = append(t.statements, fmt.Sprintf(format, args...))
}

// insert takes rows of integers and plain strings.
func (t *transaction) insert(table string, rows ...[]any) {
	t.run("INSERT INTO %s %s", table, values(rows))
	t.expect(table, rows...)
}

func (t *transaction) expect(table string, rows ...[]any) {
	for _, fields := range rows {
		t.adds = append(t.adds, row(lineage(table), fields...))
	}
}

// lineage is the part of a table's name that renaming leaves.
func lineage(table string) string {
	first, _, _ := strings.Cut(table, "_as_")
	return first
}

func values(rows [][]any) string {
	tuples := make([]string, len(rows))
	for i, fields := range rows {
		literals := make([]string, len(fields))
		for j, field := range fields {
			literals[j] = strings.ReplaceAll(fmt.Sprintf("%#v", field), `"`, "'")
		}
		tuples[i] = "(" + strings.Join(literals, ", ") + ")"
	}
	return "VALUES " + strings.Join(tuples, ", ")
}

func (t *transaction) sign() { t.insert("receipts", []any{t.id}, []any{t.id}) }

func (t *transaction) receipt() fact { return row("receipts", t.id) }
