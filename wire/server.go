package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/rs/zerolog"
)

// A Server relays clients to one Postgres server.
type Server struct {
	// Postgres gives the address and the TLS settings. Its credentials are never used.
	Postgres *pgconn.Config
	// TLS, if set, is offered to clients.
	TLS *tls.Config
	// RequireTLS refuses a client that does not take the offer.
	RequireTLS bool
	// Verifier returns a role's SCRAM verifier as Postgres stores it, or "" if it has none. TLS needs it.
	Verifier func(ctx context.Context, role string) (string, error)
	// AllowPasswordless admits a client that Postgres has asked for no password.
	AllowPasswordless bool
	MaxClients        int64
	LoginTimeout      time.Duration
	Handler           Handler
	Log               zerolog.Logger

	clients  atomic.Int64
	sessions sync.Map // from the body of BackendKeyData to *Session
}

// Serve accepts clients until ctx ends. It then closes the listener and every session, and waits for them.
func (s *Server) Serve(ctx context.Context, listener net.Listener) {
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var clients sync.WaitGroup
	defer clients.Wait()
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			// Out of file descriptors, most likely. The sessions that exist carry on.
			s.Log.Warn().Err(err).Msg("cannot accept a client")
			time.Sleep(100 * time.Millisecond)
			continue
		}
		clients.Go(func() { s.serveClient(ctx, conn) })
	}
}

func (s *Server) serveClient(ctx context.Context, conn net.Conn) {
	defer hangUp(conn)
	err := contain(func() error {
		session, err := s.login(ctx, conn)
		if session == nil {
			return err
		}
		defer s.clients.Add(-1)
		s.sessions.Store(session.key, session)
		defer s.sessions.Delete(session.key)
		return session.run(ctx, s.Handler)
	})
	if crash, ok := errors.AsType[*panicked](err); ok {
		s.Log.Error().Any("panic", crash.value).Bytes("stack", crash.stack).Msg("a session crashed")
	} else if err != nil {
		s.Log.Debug().Err(err).Stringer("client", conn.RemoteAddr()).Msg("a session ended")
	}
}

// farewellTimeout bounds the wait for a client to take its last messages.
const farewellTimeout = time.Second

// hangUp first discards what the client is still sending. To close with that unread would reset the connection, and
// the client would never see its error.
func hangUp(conn net.Conn) {
	if tcp, ok := conn.(*net.TCPConn); ok && tcp.CloseWrite() == nil {
		_ = conn.SetReadDeadline(time.Now().Add(farewellTimeout))
		_, _ = io.Copy(io.Discard, conn)
	}
	_ = conn.Close()
}

type panicked struct {
	value any
	stack []byte
}

func (*panicked) Error() string { return "internal error in hybridproxy" }

// contain keeps a fault in one session from ending the others.
func contain(work func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = &panicked{value, debug.Stack()}
		}
	}()
	return work()
}
