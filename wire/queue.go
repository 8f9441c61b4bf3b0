package wire

import (
	"sync"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// A request is a message to Postgres that is owed a response. With only its kind set, the response passes unchanged.
type request struct {
	kind   byte
	number int64
	// hidden keeps results from the client, and muted notices too. Errors always reach it.
	hidden, muted bool
	// partial keeps ReadyForQuery back, because more of the client's query string follows.
	partial bool
	// readyIfFailed gives the client the ReadyForQuery of a hidden request that has failed, since nothing will follow it.
	readyIfFailed bool
	// attempt is set if the request is part of a precondition.
	attempt *attempt
	// holdTag keeps the command tag back until the client's ReadyForQuery, since the commit may yet fail.
	holdTag bool
	// foreign says that the SQL is not the client's, so an error's position would mislead.
	foreign bool
	// offset is the number of characters before this SQL in the client's query string.
	offset int
	portal *portal
	// cursor describes the rows of the cursor that the request reads, if Postgres would describe a substitute's.
	cursor *Description
	// refusal replaces an error that only stands in for it.
	refusal *pgerr.Error
	// observe sees each message of the response.
	observe func(message)
	// finish runs when the response is over. The request is not ok if it failed or was skipped.
	finish func(ok bool)
	failed bool
}

// endsWith reports whether a message of that kind is the last of the response.
func (r *request) endsWith(kind byte) bool {
	switch r.kind {
	case 'P':
		return kind == '1' || kind == 'E'
	case 'B':
		return kind == '2' || kind == 'E'
	case 'C':
		return kind == '3' || kind == 'E'
	case 'D':
		return kind == 'T' || kind == 'n' || kind == 'E'
	case 'E':
		return kind == 'C' || kind == 'I' || kind == 's' || kind == 'E'
	}
	return kind == 'Z'
}

func (r *request) endsWithReady() bool { return r.endsWith('Z') }

func (r *request) done(ok bool) {
	if r.finish != nil {
		r.finish(ok)
	}
}

// A queue holds the requests that Postgres has yet to answer, oldest first.
type queue struct {
	mu      sync.Mutex
	waiting []*request
	// skipping mirrors Postgres, which after an error in the extended protocol ignores everything up to a Sync.
	skipping bool
	// pipelining says that an Execute has been sent since the last request that ends with a ReadyForQuery.
	pipelining bool
	// Requests are numbered from 1. These are the last that was sent, that ran a statement, and that got a ReadyForQuery.
	sent, worked, readied int64
}

func (q *queue) push(r *request) {
	q.mu.Lock()
	q.sent++
	if r.number = q.sent; r.kind == 'B' || r.kind == 'E' || r.kind == 'Q' || r.kind == 'F' {
		q.worked = r.number
	}
	q.pipelining = r.kind == 'E' || (q.pipelining && !r.endsWithReady())
	skipped := q.skipping && r.kind != 'S'
	if !skipped {
		q.skipping = false
		q.waiting = append(q.waiting, r)
	}
	q.mu.Unlock()
	if skipped {
		r.done(false)
	}
}

// first returns nil if no request waits.
func (q *queue) first() *request {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		return nil
	}
	return q.waiting[0]
}

// pop finishes the first request, and those that its failure makes Postgres skip.
func (q *queue) pop() {
	q.mu.Lock()
	first, count := q.waiting[0], 1
	if first.endsWithReady() {
		q.readied = first.number
	} else if first.failed {
		for count < len(q.waiting) && q.waiting[count].kind != 'S' {
			count++
		}
		q.skipping = count == len(q.waiting)
	}
	skipped := q.waiting[1:count]
	q.waiting = q.waiting[count:]
	q.mu.Unlock()
	first.done(!first.failed)
	for _, r := range skipped {
		r.done(false)
	}
}

// settled reports whether Postgres has answered everything, up to a ReadyForQuery.
func (q *queue) settled() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.readied == q.sent
}

// finishedWork is like settled, but overlooks requests that run nothing, such as the Parse before a Bind.
func (q *queue) finishedWork() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.readied >= q.worked
}

// nextNumber returns the number that the next request will get.
func (q *queue) nextNumber() int64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.sent + 1
}

func (q *queue) isSkipping() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.skipping
}

func (q *queue) isPipelining() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.pipelining
}
