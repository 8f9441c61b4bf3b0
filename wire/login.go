package wire

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

const (
	maxStartupBytes   = 10000 // as in Postgres
	cancelRequestCode = 80877102
	sslRequestCode    = 80877103
	gssRequestCode    = 80877104
)

// errUnreachable keeps the cause from a client that has not logged in.
var errUnreachable = pgerr.New(pgerr.ConnectionFailure, "hybridproxy cannot reach Postgres").WithHint("The proxy's log has the cause.")

// login relays the client's startup and authentication. It returns no session if the connection's work is done.
// A session counts among the clients.
func (s *Server) login(ctx context.Context, raw net.Conn) (session *Session, err error) {
	ctx, cancel := context.WithTimeout(ctx, s.LoginTimeout)
	defer cancel()
	inTime := context.AfterFunc(ctx, func() { dismiss(raw) })

	conn, code, body, err := s.negotiate(raw)
	client := newStream(conn, maxLoginMessageBytes)
	switch {
	case err != nil:
	case code == cancelRequestCode:
		err = s.cancel(ctx, body)
	default:
		session, err = s.admit(ctx, client, code, body)
	}
	if !inTime() {
		if session != nil {
			_ = session.backend.conn.Close()
			s.clients.Add(-1)
		}
		session, err = nil, errShutdown
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			err = pgerr.New(pgerr.QueryCanceled, "the login took longer than hybridproxy's limit of %s", s.LoginTimeout)
		}
	}
	if err != nil {
		client.sendFatal(pgerr.From(err))
	}
	return session, err
}

// admit gives the client a backend, if Postgres accepts its startup packet and its password.
func (s *Server) admit(ctx context.Context, client *stream, version uint32, startup []byte) (admitted *Session, err error) {
	if _, encrypted := client.conn.(*tls.Conn); s.RequireTLS && !encrypted {
		return nil, pgerr.New(pgerr.InvalidAuthorization, "hybridproxy requires TLS").WithHint("Connect with sslmode=verify-full.")
	}
	defer func() {
		if admitted == nil {
			s.clients.Add(-1)
		}
	}()
	if s.clients.Add(1) > s.MaxClients {
		return nil, pgerr.New(pgerr.TooManyConnections, "hybridproxy has reached its limit of %d clients", s.MaxClients).
			WithHint("Close some connections, or raise --max-clients.")
	}
	session := newSession(client, parseStartup(startup))
	s.Handler.Expect(ctx, session.startup)

	backend, err := dial(ctx, s.Postgres)
	if err != nil {
		s.Log.Warn().Err(err).Msg("cannot reach Postgres")
		return nil, errUnreachable
	}
	defer context.AfterFunc(ctx, func() { _ = backend.Close() })()
	session.backend = newStream(backend, maxBackendMessageBytes)
	_, _ = session.backend.writer.Write(packet(version, startup))
	if ok, err := (&authentication{Session: session, server: s}).run(ctx); !ok {
		_ = backend.Close()
		return nil, err
	}
	return session, nil
}

// negotiate answers requests for encryption, and returns the packet that follows them. It reads no further than each
// packet, so that bytes sent in the clear are never taken for encrypted ones.
func (s *Server) negotiate(conn net.Conn) (_ net.Conn, code uint32, body []byte, err error) {
	var first [1]byte
	if _, err := io.ReadFull(conn, first[:]); err != nil {
		return conn, 0, nil, err
	}
	packets := io.MultiReader(bytes.NewReader(first[:]), conn)
	if first[0] == tlsHandshakeRecord {
		if conn, err = s.acceptDirectTLS(rewoundConn{conn, packets}); err != nil {
			return conn, 0, nil, err
		}
		packets = conn
	}
	for range 3 {
		if code, body, err = readPacket(packets); err != nil || (code != sslRequestCode && code != gssRequestCode) {
			return conn, code, body, err
		}
		if _, encrypted := conn.(*tls.Conn); code == sslRequestCode && s.TLS != nil && !encrypted {
			_, err = conn.Write([]byte{'S'})
			conn = s.serveTLS(conn)
			packets = conn
		} else {
			_, err = conn.Write([]byte{'N'})
		}
		if err != nil {
			return conn, 0, nil, err
		}
	}
	return conn, 0, nil, pgerr.New(pgerr.ProtocolViolation, "too many requests for encryption")
}

func readPacket(conn io.Reader) (code uint32, body []byte, err error) {
	var header [8]byte
	if _, err := io.ReadFull(conn, header[:]); err != nil {
		return 0, nil, err
	}
	size := int(binary.BigEndian.Uint32(header[:]))
	if size < len(header) || size > maxStartupBytes {
		return 0, nil, pgerr.New(pgerr.ProtocolViolation, "invalid length of startup packet")
	}
	body = make([]byte, size-len(header))
	_, err = io.ReadFull(conn, body)
	return binary.BigEndian.Uint32(header[4:]), body, err
}

func packet(code uint32, body []byte) []byte {
	header := binary.BigEndian.AppendUint32(nil, uint32(8+len(body)))
	return append(binary.BigEndian.AppendUint32(header, code), body...)
}

func parseStartup(body []byte) map[string]string {
	startup := map[string]string{}
	for len(body) > 1 {
		name, rest := cutString(body)
		value, rest := cutString(rest)
		startup[string(name)], body = string(value), rest
	}
	if startup["database"] == "" {
		startup["database"] = startup["user"]
	}
	return startup
}
