package saga

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
)

// A Link joins one client's backend to the proxy, so that its statements can ask for what only the lake has.
// Directory, RanDDL, ExpectDDL and Token belong to the goroutine that plans statements, and the rest to the one that reads Postgres.
type Link struct {
	coordinator *Coordinator
	db          *database
	pid         uint32
	signature   string
	token       string
	mailbox     *mailbox
	detach      func() bool

	mayStartElsewhere bool

	// relied is the directory by which the open transaction's first statement was planned.
	relied atomic.Pointer[catalog.Directory]
	ranDDL atomic.Bool

	scans scans
	// What the transaction leaves to be done when it ends.
	lakeCommits    map[string][]int64 // tables by saga, of which a procedure can commit several
	changedCatalog atomic.Bool
	evicted        []int64
}

// Attach links the backend with that process ID. It returns nil for a database that cannot hold hybrid tables.
// The link calls abandon if the backend, or a commit on its way to the lake, would otherwise wait for ever.
func (c *Coordinator) Attach(ctx context.Context, database string, pid uint32, abandon func(error)) (*Link, error) {
	l := &Link{coordinator: c, pid: pid, signature: rand.Text(), token: rand.Text()}
	// The first try can meet connections that a restart of Postgres, or a drop of the database, has ended.
	var err error
	for try := 0; try < 3 && (try == 0 || sleep(ctx, heartbeatInterval/2)); try++ {
		if l.db, err = c.acquire(ctx, database); errors.Is(err, errTemplate) {
			return nil, nil
		} else if err != nil {
			continue
		}
		var number int
		err = l.db.reservedPool.QueryRow(ctx, "SELECT hybrid_store.attach($1, $2, $3, coalesce($4::text[], '{}')), hybrid_store.some_start_elsewhere()",
			pid, l.signature, l.token, c.config.NewTables).Scan(&number, &l.mayStartElsewhere)
		if err == nil {
			l.mailbox = newMailbox(ctx, l.db, number, abandon)
			l.detach = context.AfterFunc(l.db.life, func() { abandon(context.Cause(l.db.life)) })
			l.db.links.Store(l, nil)
			return l, nil
		}
		c.release(l.db)
	}
	return nil, err
}

// Close stops the work that the backend has asked for.
func (l *Link) Close() {
	l.detach()
	l.mailbox.reset()
	l.scans.clear()
	ctx, cancel := context.WithTimeout(context.Background(), heartbeatInterval)
	defer cancel()
	// A row that stays is swept later.
	_, _ = l.db.reservedPool.Exec(ctx, "DELETE FROM hybrid_store.sessions WHERE pid = $1 AND signature = $2", l.pid, l.signature)
	l.db.links.Delete(l)
	l.coordinator.release(l.db)
}

// Directory returns the database's directory, which is a new value after any DDL that may bear on a plan.
// No table starts evicting while a transaction is young that was planned by an older one.
func (l *Link) Directory() *catalog.Directory {
	directory := l.db.freshDirectory(l.mailbox.ctx)
	l.relied.CompareAndSwap(nil, directory)
	return directory
}

// RanDDL reports whether the backend has told of any DDL since the last call, be it a function's or uncommitted.
func (l *Link) RanDDL() bool { return l.ranDDL.Swap(false) }

// ExpectDDL says that the next statement may commit the DDL of a prepared transaction, which the backend will not tell of.
func (l *Link) ExpectDDL() { l.changedCatalog.Store(true) }

// MayStartElsewhere reports whether some role or database has a default for hybrid.as_of or hybrid.branch.
func (l *Link) MayStartElsewhere() bool { return l.mayStartElsewhere }

// Token returns the value of hybrid.token that opens the stubs. No client may see it.
func (l *Link) Token() string { return l.token }

// A note is what hybrid_store.tell sends. One with a nonce waits for an answer.
type note struct {
	Kind  string          `json:"kind"`
	Nonce string          `json:"nonce"`
	Body  json.RawMessage `json:"body"`
	// enclosure holds what would be slow to put in JSON.
	enclosure []byte
}

// Consume reports whether a notice with that message and detail is the backend's word to the proxy, and acts on it.
func (l *Link) Consume(message, detail string) bool {
	if message != l.signature {
		return false
	}
	var n note
	text, err := base64.StdEncoding.DecodeString(detail)
	if err == nil {
		text, n.enclosure, _ = bytes.Cut(text, []byte{0})
		err = json.Unmarshal(text, &n)
	}
	if err == nil {
		err = l.act(n)
	}
	if err != nil {
		l.mailbox.abandon(fmt.Errorf("message %q from Postgres: %w", n.Kind, err))
	}
	return true
}

func (l *Link) act(n note) error {
	switch n.Kind {
	case "waiting":
	case "catalog":
		l.changedCatalog.Store(true)
		l.ranDDL.Store(true)
		crashpoint.DDLRunning.Pass()
	case "commit":
		return with(n, l.noteLakeCommit)
	case "begin_scan", "delta", "changes", "scan", "feed":
		return l.actOnScan(n)
	case "prepare_load", "stage", "read_version", "find_staged", "read_staged":
		return l.actInBulk(n)
	case "more":
		l.mailbox.more(n.Nonce)
	case "fetch":
		return with(n, func(request coldRequest) {
			l.mailbox.answer(n.Nonce, func(ctx context.Context, reply func(string) error) error {
				return l.db.fetch(ctx, request, func(stub, image string) error { return reply(stub + " " + image) })
			})
		})
	case "load":
		return with(n, func(request coldRequest) {
			l.mailbox.answer(n.Nonce, func(ctx context.Context, reply func(string) error) error {
				// The client's own transaction meets a refusal again, and gets it with its detail and hint.
				const featureNotSupported = "0A000"
				if err := l.db.load(ctx, request); !isContention(err) && !hasCode(err, featureNotSupported) {
					return err
				}
				return reply("blocked")
			})
		})
	case "flush":
		return with(n, func(tables []int64) {
			l.mailbox.answer(n.Nonce, func(ctx context.Context, _ func(string) error) error { return l.db.flushNow(ctx, tables) })
		})
	case "pause", "resume":
		return with(n, func(tables []int64) {
			l.mailbox.answer(n.Nonce, func(ctx context.Context, _ func(string) error) error {
				return l.db.setPaused(ctx, tables, n.Kind == "pause")
			})
		})
	case "compact":
		return with(n, func(tables []int64) {
			l.mailbox.answer(n.Nonce, func(ctx context.Context, _ func(string) error) error { return l.db.compactNow(ctx, tables) })
		})
	case "evict":
		return with(n, func(tables []int64) { l.evict(n.Nonce, tables) })
	default:
		return errors.New("this version does not know it")
	}
	return nil
}

// with decodes a note's body and uses it.
func with[Body any](n note, use func(Body)) error {
	var body Body
	err := json.Unmarshal(n.Body, &body)
	if err == nil {
		use(body)
	}
	return err
}

type lakeCommitNote struct {
	Table int64  `json:"table"`
	XID   string `json:"xid"`
}

func (l *Link) noteLakeCommit(n lakeCommitNote) {
	if l.lakeCommits == nil {
		l.lakeCommits = map[string][]int64{}
	}
	l.lakeCommits[n.XID] = append(l.lakeCommits[n.XID], n.Table)
}

func (l *Link) evict(nonce string, tables []int64) {
	l.relied.Store(nil) // The caller's own statement is past planning.
	l.evicted = append(l.evicted, tables...)
	l.mailbox.answer(nonce, func(ctx context.Context, reply func(string) error) error {
		remarks, err := l.db.evictAll(ctx, tables)
		for _, remark := range remarks {
			err = errors.Join(err, reply(remark))
		}
		return err
	})
}

// Interrupt stops the work for a statement that has failed.
func (l *Link) Interrupt() { l.mailbox.reset() }

// Owes reports whether Settle has something to wait for.
func (l *Link) Owes() bool { return len(l.lakeCommits) > 0 || len(l.evicted) > 0 }

// Settle does what a transaction has left for its end. It returns false if ctx ended before a commit that was to
// reach the lake had done so.
func (l *Link) Settle(ctx context.Context) bool {
	l.relied.Store(nil)
	l.mailbox.reset()
	l.scans.clear()
	var err error
	if l.changedCatalog.Swap(false) {
		crashpoint.DDLCommitted.Pass()
		// The client may turn to another connection before the notification arrives.
		err = errors.Join(l.db.deliverAnnouncements(ctx), l.db.refresh(ctx))
	}
	reached := true
	for saga, tables := range l.lakeCommits {
		reached = reached && l.db.awaitSaga(ctx, saga, tables) == nil
		crashpoint.CommitInLake.Pass()
	}
	if len(l.evicted) > 0 {
		err = errors.Join(err, l.db.reclaim(ctx, l.evicted))
	}
	if err != nil && ctx.Err() == nil {
		l.db.Log.Warn().Err(err).Msg("could not tidy up after a transaction")
	}
	l.lakeCommits, l.evicted = nil, nil
	return reached
}
