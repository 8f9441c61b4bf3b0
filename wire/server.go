package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"runtime/debug"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/rs/zerolog"
)

// A Server relays clients to one Postgres server.
type Server struct {
	// Postgres gives the address and the TLS settings. Its credentials are never used.
	Postgres *pgconn.Config
	// TLS, if set, is offered to clients.
	TLS     *tls.Config
	Handler Handler
	Log     zerolog.Logger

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
	defer func() { _ = conn.Close() }()
	err := contain(func() error {
		session, err := s.login(ctx, conn)
		if session == nil {
			return err
		}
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
