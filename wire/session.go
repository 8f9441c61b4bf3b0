package wire

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"maps"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// A Session is one client and its backend. One goroutine carries the client's messages to Postgres, and notes in a
// queue what each is owed. Another carries the responses back, and alone writes to the client.
type Session struct {
	client, backend *stream
	startup         map[string]string
	key             string
	interceptor     Interceptor
	requests        queue
	cancels         cancels
	end             context.CancelCauseFunc

	// These belong to the goroutine that reads the client.
	portals    map[string]*portal
	cursors    map[string]*Description
	kept       map[keptKey]*keptStatement
	sentinel   *keptStatement
	discarding bool // the client's messages are dropped, up to a Sync
	// attempt is the statement whose precondition is outstanding, and checking is the same while that is being sent.
	attempt, checking *attempt
	retrying          bool // the messages of an attempt are being handled again

	// These belong to the goroutine that reads Postgres.
	holding    bool   // an acknowledgement in the client's buffer must not be flushed yet
	heldTag    []byte // a command tag that waits for its implicit transaction to commit
	hidesReady bool   // the next ReadyForQuery ends an attempt that the client knows nothing of
	unreported []change

	// intake is held while a message of the client's is handled. Once draining is set, no new transaction is.
	intake   sync.Mutex
	draining atomic.Bool

	// strayReadies counts the ReadyForQuery messages that no request was waiting for.
	strayReadies atomic.Int64

	mu           sync.Mutex
	statements   map[string]*prepared
	parameters   map[string]string
	status       byte
	stopSettling context.CancelFunc
}

// The transaction statuses of ReadyForQuery.
const (
	idle    = 'I'
	inBlock = 'T'
)

func newSession(client *stream, startup map[string]string) *Session {
	return &Session{
		client: client, startup: startup, status: idle,
		portals: map[string]*portal{}, cursors: map[string]*Description{}, kept: map[keptKey]*keptStatement{},
		statements: map[string]*prepared{}, parameters: map[string]string{},
	}
}

// Startup returns the parameters that the client connected with. "database" is always among them.
func (s *Session) Startup() map[string]string { return maps.Clone(s.startup) }

// PID returns the process ID of the backend.
func (s *Session) PID() uint32 {
	if len(s.key) < 4 {
		return 0
	}
	return binary.BigEndian.Uint32([]byte(s.key))
}

// Idle reports whether every statement has ended, and its transaction too.
func (s *Session) Idle() bool { return !s.Busy() && s.lastStatus() == idle }

// Busy reports whether an earlier statement may still be running, as in a pipeline.
func (s *Session) Busy() bool { return !s.requests.finishedWork() }

// InBlock reports whether a transaction block was open, and had not failed, as of the last response.
func (s *Session) InBlock() bool { return s.lastStatus() == inBlock }

// End closes the session, and tells the client why. Any goroutine may call it.
func (s *Session) End(cause *pgerr.Error) { s.end(cause) }

func (s *Session) lastStatus() byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.status
}

func (s *Session) setStatus(status byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.status = status
}

var errShutdown = pgerr.New(pgerr.AdminShutdown, "terminating connection because hybridproxy is shutting down")

// dismiss ends any wait for a client's messages, and bounds the wait for it to take ours.
func dismiss(client net.Conn) {
	_ = client.SetReadDeadline(time.Now())
	_ = client.SetWriteDeadline(time.Now().Add(farewellTimeout))
}

func (s *Session) run(serverCtx context.Context, handler Handler) (err error) {
	defer func() { _ = s.backend.conn.Close() }()
	ctx, end := context.WithCancelCause(context.WithoutCancel(serverCtx))
	s.intake.Lock()
	s.end = end
	s.intake.Unlock()
	defer end(nil)
	defer context.AfterFunc(serverCtx, func() { end(errShutdown) })()
	defer context.AfterFunc(ctx, func() {
		_ = s.backend.conn.Close()
		dismiss(s.client.conn)
	})()

	if s.interceptor, err = handler.Open(ctx, s); err != nil {
		s.client.sendFatal(pgerr.From(err))
		return err
	}
	if s.interceptor == nil {
		s.interceptor = bystander{}
	}
	defer s.interceptor.Close()
	s.client.write(message{'Z', []byte{idle}})
	s.client.maxBytes = maxClientMessageBytes
	s.client.beforeBlocking = s.backend.flush
	s.backend.beforeBlocking = func() error {
		if s.holding {
			return nil
		}
		return s.client.flush()
	}

	var responses sync.WaitGroup
	responses.Go(func() {
		end(contain(func() error { return s.relayResponses(ctx) }))
		if cause, ok := errors.AsType[*pgerr.Error](context.Cause(ctx)); ok && !s.holding {
			s.client.sendFatal(cause)
		}
		if secure, ok := s.client.conn.(*tls.Conn); ok {
			_ = secure.CloseWrite()
		}
	})
	// After a Terminate, Postgres first finishes what came before it.
	if err := contain(func() error { return s.relayRequests(ctx) }); err != nil {
		end(err)
	}
	responses.Wait()
	return context.Cause(ctx)
}
