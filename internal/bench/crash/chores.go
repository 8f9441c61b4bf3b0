package crash

import (
	_ "embed"
	"fmt"
)

// A chore is a kind of work that runs beside the transfers.
type chore int

const (
	anyChore chore = iota
	evict
	compact
	rotate
	audit
	load
	create
	alter
)

var (
	//go:embed audit.sql
	auditQuery string
	//go:embed fill_log.sql
	fillLog string
)

// A janitor does chores, mostly the one that leads to the crash.
type janitor struct {
	script
	aim chore
	// drawn holds the rest of the chore that is under way.
	drawn []*transaction
}

func (j *janitor) next() *transaction {
	if len(j.drawn) == 0 {
		kind := pick(j.random, evict, compact, rotate, audit, audit, load, create, alter)
		// A load runs DDL of its own, which must not be taken for a change of a hybrid table.
		if j.aim == alter || (j.aim != anyChore && j.random.IntN(4) > 0) {
			kind = j.aim
		}
		j.drawn = j.draw(kind)
	}
	t := j.drawn[0]
	j.drawn = j.drawn[1:]
	return t
}

func (j *janitor) draw(kind chore) []*transaction {
	switch kind {
	case evict:
		return j.calls("CALL hybrid.evict()")
	case compact:
		return j.calls("CALL hybrid.compact()")
	case rotate:
		return j.calls(fillLog, "CALL hybrid.evict('receipts')")
	case audit:
		return j.calls(auditQuery)
	case load:
		return []*transaction{j.load()}
	case create:
		return j.tableLife()
	default:
		return pick(j.random, j.columnLife, j.columnLife, j.tableLife)()
	}
}

func (j *janitor) calls(statements ...string) (calls []*transaction) {
	for _, statement := range statements {
		t := j.begin("chore")
		t.statements, t.style, t.lake = []string{statement}, oneString, false
		calls = append(calls, t)
	}
	return calls
}

// step begins a transaction that follows another.
func (j *janitor) step(what string, after *transaction) *transaction {
	t := j.begin(what)
	t.after, t.style = after, pick(j.random, oneString, block)
	return t
}

// load loads two tables, the first with a row to reject, and then writes to both as any teller would.
func (j *janitor) load() *transaction {
	t := j.step("load", nil)
	payee := 1 + j.random.Int64N(accounts-1)
	var transfers []transfer
	for n := range 2 + j.random.Int64N(20) {
		transfers = append(transfers, newTransfer(t, t.id+n, move{0, -1}, move{payee, 1}))
	}
	total := int64(len(transfers))
	t.post(move{0, -total}, move{payee, total})
	headers, entries := rowsOf(transfers[1:]...)
	t.load("transfers", "id, reference, note", headers, []any{0, "taken", "rejected"})
	t.load("entries", "transfer, account, amount", entries)
	t.record(transfers[0])
	t.sign()
	return t
}

func (t *transaction) load(table, columns string, good [][]any, bad ...[]any) {
	source := fmt.Sprintf("%s_%d", table, t.id)
	t.run("CREATE TEMPORARY TABLE %s (%s) ON COMMIT DROP AS %s", source, columns, values(append(bad, good...)))
	t.run("CALL hybrid.load('%s', source => '%s', rejects => 'pg_temp.rejected_%[2]s')", table, source)
	t.expect(table, good...)
}

// extraColumn starts the name of a column that DDL has added. All of its values are the same.
const extraColumn = "extra_"

// columnLife adds a column to a table that the tellers are using, renames it and drops it. With a default, the lake's
// files are written anew.
func (j *janitor) columnLife() []*transaction {
	add := j.step("new column", nil)
	table, value := pick(j.random, tables...), pick(j.random, "7", "NULL")
	name := fmt.Sprint(extraColumn, add.id)
	add.run("ALTER TABLE %s ADD %s bigint DEFAULT %s", table, name, value)
	add.adds = []fact{column(table, name, value)}

	rename := j.step("renaming of a column", add)
	rename.run("ALTER TABLE %s RENAME %s TO %[2]s_renamed", table, name)
	rename.removes, rename.adds = add.adds, []fact{column(table, name+"_renamed", value)}

	drop := j.step("drop of a column", rename)
	drop.run("ALTER TABLE %s DROP %s_renamed", table, name)
	drop.removes = rename.adds
	return signed(add, rename, drop)
}

// tableLife makes a table, evicts it, renames it, replaces its rows and drops it.
func (j *janitor) tableLife() []*transaction {
	made := j.step("new table", nil)
	name := fmt.Sprint("side", made.id)
	made.run("CREATE TABLE %s (id bigint PRIMARY KEY) USING hybrid", name)
	made.adds = []fact{row(tableNames, name)}
	made.insert(name, []any{1}, []any{2})
	evicted := j.calls(fmt.Sprintf("CALL hybrid.evict('%s')", name))[0]
	evicted.after = made

	rename, renamed := j.step("renaming of a table", made), name+"_as_renamed"
	rename.run("ALTER TABLE %s RENAME TO %s", name, renamed)
	rename.removes, rename.adds = []fact{row(tableNames, name)}, []fact{row(tableNames, renamed)}
	rename.insert(renamed, []any{3})

	refill := j.step("truncation", rename)
	refill.run("TRUNCATE %s", renamed)
	refill.removes = []fact{row(name, 1), row(name, 2), row(name, 3)}
	refill.insert(renamed, []any{4}, []any{5})

	drop := j.step("drop of a table", refill)
	drop.run("DROP TABLE %s", renamed)
	drop.removes = []fact{row(tableNames, renamed), row(name, 4), row(name, 5)}
	return append(append(signed(made), evicted), signed(rename, refill, drop)...)
}

func signed(transactions ...*transaction) []*transaction {
	for _, t := range transactions {
		t.sign()
	}
	return transactions
}
