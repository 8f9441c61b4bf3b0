package crash

import (
	"cmp"
	_ "embed"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

//go:embed schema.sql
var schema string

const (
	tellers  = 2
	accounts = 16
	// The bank, account 0, never runs dry. The others have so little that they often do.
	bankFunds, funds = 1_000_000_000, 60
	// Each teller has this many of the opening's transfers to itself, for each crash.
	oldTransfers = 12

	uniqueViolation, foreignKeyViolation, checkViolation = "23505", "23503", "23514"
)

var tables = []string{"accounts", "transfers", "entries", "receipts"}

// A transfer is a row of transfers, and its entries.
type transfer struct {
	id              int64
	reference, note string
	legs            []move
	// writer is the last transaction to have written it.
	writer *transaction
}

func newTransfer(writer *transaction, id int64, legs ...move) transfer {
	slices.SortFunc(legs, func(a, b move) int { return cmp.Compare(a.account, b.account) }) // It is the order of locking.
	return transfer{id: id, reference: fmt.Sprint("r", id), note: "new", legs: legs, writer: writer}
}

func (f transfer) fields() []any { return []any{f.id, f.reference, f.note} }

func rowsOf(transfers ...transfer) (headers, entries [][]any) {
	for _, f := range transfers {
		headers = append(headers, f.fields())
		for _, leg := range f.legs {
			entries = append(entries, []any{f.id, leg.account, leg.amount})
		}
	}
	return headers, entries
}

func (t *transaction) record(transfers ...transfer) {
	headers, entries := rowsOf(transfers...)
	t.insert("transfers", headers...)
	t.insert("entries", entries...)
}

func (t *transaction) post(legs ...move) {
	for _, leg := range legs {
		t.run("UPDATE accounts SET balance = balance + %d, moves = moves + 1 WHERE id = %d", leg.amount, leg.account)
	}
	t.moves = append(t.moves, legs...)
}

func email(account int64) string { return fmt.Sprintf("a%d@example.com", account) }

// opening makes the tables and their first rows. It returns that many transfers for tellers to change once they are cold.
func opening(spare int) (t *transaction, old []transfer) {
	t = &transaction{what: "the opening", id: 1, statements: []string{schema}, lake: true}
	deposit := newTransfer(t, 0)
	var rows [][]any
	for account := range int64(accounts) {
		leg := move{account, funds}
		if account == 0 {
			leg.amount = bankFunds
		}
		deposit.legs, t.moves, rows = append(deposit.legs, leg), append(t.moves, leg), append(rows, []any{account, email(account), leg.amount, 1})
	}
	t.run("INSERT INTO accounts %s", values(rows))
	for id := range int64(spare) {
		old = append(old, newTransfer(t, id+1))
		old[id].note = strings.Repeat("old", 300) // These fill several files.
	}
	for i := 0; i < len(old); i += 2 {
		// Each pair cancels out.
		payee := int64(1 + i%(accounts-1))
		old[i].legs, old[i+1].legs = []move{{0, -5}, {payee, 5}}, []move{{0, 5}, {payee, -5}}
	}
	t.record(append(old, deposit)...)
	for _, table := range tables {
		t.adds = append(t.adds, row(tableNames, table))
	}
	t.sign()
	return t, old
}

// A script draws one client's transactions for one crash.
type script struct {
	random *rand.Rand
	lastID int64
}

// A transaction has idsEach numbers for its rows.
const idsEach, idsPerScript = 100, 1_000_000

func newScript(seed, number int) script {
	return script{random: dice(seed, number), lastID: int64(number) * idsPerScript}
}

func (s *script) begin(what string) *transaction {
	s.lastID += idsEach
	return &transaction{
		what: what, id: s.lastID, lake: s.random.IntN(3) == 0,
		style: pick(s.random, oneString, pipeline, block, block, repeatableBlock),
	}
}

// A teller moves money, and changes or takes back only the transfers that are its own.
type teller struct {
	script
	own []transfer
}

func (c *teller) next() *transaction {
	draw := pick(c.random, c.pay, c.pay, c.pay, c.amend, c.amend, c.reverse, c.reverse, c.offend)
	if len(c.own) == 0 {
		draw = c.pay
	}
	t := draw()
	t.sign()
	return t
}

func (c *teller) pay() *transaction {
	t := c.begin("transfer")
	parties, amount := c.random.Perm(accounts), 1+c.random.Int64N(funds)
	f := newTransfer(t, t.id, move{int64(parties[0]), -amount}, move{int64(parties[1]), amount})
	t.post(f.legs...)
	t.record(f)
	c.own = append(c.own, f)
	return t
}

// take favours the newest transfer, which may not have reached the lake, as much as all the older ones.
func (c *teller) take(t *transaction) transfer {
	i := pick(c.random, len(c.own)-1, c.random.IntN(len(c.own)))
	f := c.own[i]
	c.own = slices.Delete(c.own, i, i+1)
	t.after, t.removes = f.writer, append(t.removes, row("transfers", f.fields()...))
	return f
}

func (c *teller) amend() *transaction {
	t := c.begin("amendment")
	f := c.take(t)
	t.run("UPDATE transfers SET reference = 'r%d', note = 'amended' WHERE reference = '%s'", t.id, f.reference)
	f.reference, f.note, f.writer = fmt.Sprint("r", t.id), "amended", t
	t.expect("transfers", f.fields())
	c.own = append(c.own, f)
	return t
}

func (c *teller) reverse() *transaction {
	t := c.begin("reversal")
	f := c.take(t)
	for _, leg := range f.legs {
		t.post(move{leg.account, -leg.amount})
		t.removes = append(t.removes, row("entries", f.id, leg.account, leg.amount))
	}
	t.run("DELETE FROM transfers WHERE id = %d", f.id)
	return t
}

// offend writes a good row, and then one that must be refused.
func (c *teller) offend() *transaction {
	t := c.begin("offence")
	t.insert("transfers", newTransfer(t, t.id).fields())
	account := c.random.Int64N(accounts)
	offence := pick(c.random, offences(t.id, account, 2*bankFunds)...)
	t.statements, t.refusal = append(t.statements, offence.statement), offence.refusal
	return t
}

type offence struct{ statement, refusal string }

// offences returns a write against each kind of constraint, given a new transfer and an account that holds at most so much.
func offences(transfer, account, most int64) []offence {
	return []offence{
		{fmt.Sprintf("INSERT INTO accounts VALUES (%d, 'new', 0, 0)", account), uniqueViolation},
		{fmt.Sprintf("INSERT INTO accounts VALUES (-1, '%s', 0, 0)", email(account)), uniqueViolation},
		{fmt.Sprintf("INSERT INTO entries VALUES (0, %d, 0)", account), uniqueViolation},
		{fmt.Sprintf("INSERT INTO entries VALUES (-9, %d, 0)", account), foreignKeyViolation},
		{fmt.Sprintf("INSERT INTO entries VALUES (%d, %d, -%d)", transfer, account, most+1), checkViolation},
	}
}
