package saga

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

const (
	// letterBytes is about the most that one letter carries.
	letterBytes = 4 << 20
	// A session ends if a letter waits longer than these for a connection, or to be written.
	queuePatience, writePatience = 5 * time.Minute, 30 * time.Second
)

// A mailbox answers hybrid_store.ask for one backend, which has one question open at a time.
type mailbox struct {
	ctx     context.Context
	db      *database
	number  int
	abandon func(error)

	stop   context.CancelFunc
	worker sync.WaitGroup
	nonces chan string // one for each further letter that the backend is ready for
}

// An answerer works out an answer, and gives it to reply item by item.
type answerer func(ctx context.Context, reply func(item string) error) error

func newMailbox(ctx context.Context, db *database, number int, abandon func(error)) *mailbox {
	return &mailbox{ctx: ctx, db: db, number: number, abandon: abandon}
}

// answer works apart from the caller, which must go on reading the backend to learn of a cancel or a time-out.
func (m *mailbox) answer(nonce string, work answerer) {
	m.reset()
	ctx, stop := context.WithCancel(m.ctx)
	nonces := make(chan string, 1)
	m.stop, m.nonces = stop, nonces
	m.worker.Go(func() {
		var (
			items catalog.Row
			bytes int
		)
		err := recovering(ctx, work, func(item string) error {
			if items, bytes = append(items, catalog.Value{Text: item}), bytes+len(item); bytes < letterBytes {
				return nil
			}
			m.deliver(ctx, nonce+"+"+items.Array())
			items, bytes = items[:0], 0
			select {
			case nonce = <-nonces:
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		})
		if err != nil {
			m.deliver(ctx, nonce+"!"+errorFields(err).Array())
		} else {
			m.deliver(ctx, nonce+"."+items.Array())
		}
	})
}

// recovering keeps a damaged file, or a fault in a library that reads it, from ending every session.
func recovering(ctx context.Context, work answerer, reply func(string) error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = fmt.Errorf("internal error in hybridproxy: %v", value)
		}
	}()
	return work(ctx, reply)
}

func (m *mailbox) more(nonce string) {
	select {
	case m.nonces <- nonce:
	default:
	}
}

func (m *mailbox) deliver(ctx context.Context, letter string) {
	conn, release, err := m.awaitConnection(ctx)
	if err == nil {
		defer release()
	}
	if ctx.Err() != nil {
		return
	}
	if err == nil {
		// It is never cut short, or its letter might land on top of the next one.
		writeCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), writePatience)
		defer cancel()
		_, err = conn.Exec(writeCtx, "SELECT hybrid_store.deliver($1, $2)", m.number, letter)
	}
	if err != nil {
		m.abandon(fmt.Errorf("deliver an answer to Postgres: %w", err))
	}
}

// awaitConnection outlasts a herd of clients, which keeps the pool busy and makes logins time out.
func (m *mailbox) awaitConnection(ctx context.Context) (_ *pgx.Conn, release func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, queuePatience)
	defer cancel()
	for {
		conn, release, err := m.db.reservedPool.Acquire(ctx)
		if !errors.Is(err, context.DeadlineExceeded) || ctx.Err() != nil {
			return conn, release, err
		}
	}
}

// reset stops the answer that is under way, if any.
func (m *mailbox) reset() {
	if m.stop != nil {
		m.stop()
		m.worker.Wait()
		m.stop = nil
	}
}

func errorFields(err error) catalog.Row {
	chosen := pgerr.From(err)
	// Its detail is dropped, since it was written for a superuser.
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		chosen = pgerr.New(failure.Code, "%s", failure.Message)
	}
	return catalog.Row{{Text: chosen.Code}, {Text: printable(chosen.Message)}, {Text: printable(chosen.Detail)}, {Text: chosen.Hint}}
}
