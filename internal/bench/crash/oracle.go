package crash

import (
	"cmp"
	"fmt"
	"slices"
)

// A view holds how many times a reader saw each fact.
type view map[fact]int

// A presence says whether a view should hold a transaction.
type presence int

const (
	absent presence = iota
	possible
	present
)

// promisedToLake is what an outside reader may count on at any time.
func promisedToLake(t *transaction) presence {
	switch {
	case t.outcome == aborted:
		return absent
	case t.outcome == acknowledged && t.lake:
		return present
	default:
		return possible
	}
}

// settledBy takes one view's receipts to say which of the transactions in doubt have committed. Every view must agree.
func settledBy(v view) func(*transaction) presence {
	return func(t *transaction) presence {
		if t.outcome == acknowledged || (t.outcome == inDoubt && v[t.receipt()] > 0) {
			return present
		}
		return absent
	}
}

// A span is the values that a count may have. It is one value if no transaction is merely possible.
type span struct{ least, most int64 }

func (s *span) add(n int64, p presence) {
	switch p {
	case present:
		s.least, s.most = s.least+n, s.most+n
	case possible:
		s.least, s.most = s.least+min(n, 0), s.most+max(n, 0)
	}
}

func (s span) holds(n int64) bool { return s.least <= n && n <= s.most }

// A history is what the journal says of one fact.
type history struct {
	copies          span
	author, remover *transaction
}

// An oracle compares views with the journal.
type oracle struct {
	journal  []*transaction
	presence func(*transaction) presence
	found    []Violation
}

// judge returns what is wrong with a view.
func judge(journal []*transaction, presence func(*transaction) presence, v view) []Violation {
	o := oracle{journal: journal, presence: presence}
	histories := o.histories()
	o.judgeFacts(histories, v)
	o.judgeWholeness(histories, v)
	o.judgeAccounts(v)
	slices.SortFunc(o.found, func(a, b Violation) int { return cmp.Compare(a.Detail, b.Detail) })
	return o.found
}

func (o *oracle) find(kind Kind, format string, args ...any) {
	o.found = append(o.found, Violation{Kind: kind, Detail: fmt.Sprintf(format, args...)})
}

func (o *oracle) histories() map[fact]history {
	histories := map[fact]history{}
	for _, t := range o.journal {
		p := o.presence(t)
		for _, f := range t.adds {
			h := histories[f]
			h.copies.add(1, p)
			h.author = t
			histories[f] = h
		}
		for _, f := range t.removes {
			if h := histories[f]; p != absent {
				h.copies.add(-1, p)
				h.remover = t
				histories[f] = h
			}
		}
	}
	return histories
}

func (o *oracle) judgeFacts(histories map[fact]history, v view) {
	lostOrTorn := map[outcome]Kind{acknowledged: Lost, inDoubt: Torn}
	for f, h := range histories {
		switch seen := int64(v[f]); {
		case h.copies.holds(seen):
		case seen < h.copies.least:
			o.find(lostOrTorn[h.author.outcome], "%s wrote %s, of which there are %d and not %d", h.author, f, seen, h.copies.least)
		case h.remover != nil && seen == 1:
			o.find(lostOrTorn[h.remover.outcome], "%s removed %s, which is there", h.remover, f)
		case h.author.outcome == aborted:
			o.find(Phantom, "%s did not commit, but %s is there", h.author, f)
		case o.presence(h.author) == absent:
			o.find(Torn, "%s left no receipt, but %s is there", h.author, f)
		default:
			o.find(Duplicate, "%s wrote %s, of which there are %d and not %d", h.author, f, seen, h.copies.most)
		}
	}
	for f := range v {
		if _, written := histories[f]; !written && f.table != "accounts" {
			o.find(Phantom, "nobody wrote %s", f)
		}
	}
}

// judgeWholeness checks that each table has all or none of a transaction that it need not have.
func (o *oracle) judgeWholeness(histories map[fact]history, v view) {
	for _, t := range o.journal {
		there, missing := map[string]bool{}, map[string]fact{}
		for _, f := range t.adds {
			if h := histories[f]; v[f] > 0 {
				there[f.table] = true
			} else if h.remover == nil {
				missing[f.table] = f
			}
		}
		for table, f := range missing {
			if there[table] && o.presence(t) == possible {
				o.find(Torn, "%s is there in part, without %s", t, f)
			}
		}
	}
}

func (o *oracle) judgeAccounts(v view) {
	var (
		balances, moves [accounts]span
		copies          [accounts]int
		total           int64
	)
	for _, t := range o.journal {
		for _, m := range t.moves {
			balances[m.account].add(m.amount, o.presence(t))
			moves[m.account].add(1, o.presence(t))
		}
	}
	for f, seen := range v {
		if f.table != "accounts" {
			continue
		}
		a, ok := parseAccount(f)
		if !ok {
			o.find(Phantom, "nobody wrote %s", f)
			continue
		}
		copies[a.id], total = copies[a.id]+seen, total+a.balance
		if a.balance < 0 || !balances[a.id].holds(a.balance) || !moves[a.id].holds(a.moves) {
			o.find(Balance, "%s should have a balance in %v, not below zero, after moves in %v", f, balances[a.id], moves[a.id])
		}
	}
	for id, seen := range copies {
		if seen == 0 {
			o.find(Lost, "account %d is not there", id)
		} else if seen > 1 {
			o.find(Duplicate, "account %d is there %d times", id, seen)
		}
	}
	if want := int64(bankFunds + (accounts-1)*funds); total != want {
		o.find(Balance, "the accounts hold %d in all, and not %d", total, want)
	}
}

type account struct{ id, balance, moves int64 }

func parseAccount(f fact) (a account, ok bool) {
	var address string
	_, err := fmt.Sscan(f.text, &a.id, &address, &a.balance, &a.moves)
	return a, err == nil && f.table == "accounts" && 0 <= a.id && a.id < accounts && address == email(a.id)
}
