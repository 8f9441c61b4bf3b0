package wire

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

const (
	loginTimeout = time.Minute

	maxStartupBytes   = 10000 // as in Postgres
	cancelRequestCode = 80877102
	sslRequestCode    = 80877103
	gssRequestCode    = 80877104
)

// login relays the client's startup and authentication. It returns no session if the connection's work is done.
func (s *Server) login(ctx context.Context, raw net.Conn) (_ *Session, err error) {
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = raw.Close() })()

	conn, code, body, err := s.negotiate(raw)
	client := newStream(conn, maxLoginMessageBytes)
	defer func() {
		if err != nil {
			client.sendFatal(pgerr.From(err))
		}
	}()
	if err != nil {
		return nil, err
	}
	if code == cancelRequestCode {
		return nil, s.cancel(ctx, body)
	}
	session := newSession(client, parseStartup(body))
	s.Handler.Expect(ctx, session.startup)

	backend, err := dial(ctx, s.Postgres)
	if err != nil {
		s.Log.Warn().Err(err).Msg("cannot reach Postgres")
		return nil, pgerr.New(pgerr.ConnectionFailure, "hybridproxy cannot reach Postgres").WithDetail("%v", err)
	}
	defer context.AfterFunc(ctx, func() { _ = backend.Close() })()
	session.backend = newStream(backend, maxBackendMessageBytes)
	_, _ = session.backend.writer.Write(packet(code, body))
	admitted, err := session.authenticate()
	if !admitted {
		_ = backend.Close()
		return nil, err
	}
	return session, nil
}

// negotiate answers requests for encryption, and returns the packet that follows them. It reads no further than each
// packet, so that bytes sent in the clear are never taken for encrypted ones.
func (s *Server) negotiate(conn net.Conn) (_ net.Conn, code uint32, body []byte, err error) {
	for range 3 {
		if code, body, err = readPacket(conn); err != nil || (code != sslRequestCode && code != gssRequestCode) {
			return conn, code, body, err
		}
		if _, encrypted := conn.(*tls.Conn); code == sslRequestCode && s.TLS != nil && !encrypted {
			_, err = conn.Write([]byte{'S'})
			conn = tls.Server(conn, s.TLS)
		} else {
			_, err = conn.Write([]byte{'N'})
		}
		if err != nil {
			return conn, 0, nil, err
		}
	}
	return conn, 0, nil, pgerr.New(pgerr.ProtocolViolation, "too many requests for encryption")
}

func readPacket(conn net.Conn) (code uint32, body []byte, err error) {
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

// cancel passes a cancel request on. Clients hold Postgres's own keys, so any proxy can do this. It returns only when
// Postgres has acted, so that a client which waits for it cannot hit its next query.
func (s *Server) cancel(ctx context.Context, key []byte) error {
	if session, ok := s.sessions.Load(string(key)); ok {
		session.(*Session).interrupt()
	}
	backend, err := dial(ctx, s.Postgres)
	if err != nil {
		return err
	}
	defer func() { _ = backend.Close() }()
	defer context.AfterFunc(ctx, func() { _ = backend.Close() })()
	if _, err = backend.Write(packet(cancelRequestCode, key)); err == nil {
		_, _ = io.Copy(io.Discard, backend)
	}
	return err
}

// authenticate relays messages up to the first ReadyForQuery, which it keeps back.
func (s *Session) authenticate() (admitted bool, err error) {
	s.backend.beforeBlocking, s.client.beforeBlocking = s.backend.flush, s.client.flush
	for {
		m, err := s.backend.read()
		if err != nil {
			return false, pgerr.New(pgerr.ConnectionFailure, "Postgres closed the connection during login")
		}
		switch m.kind {
		case 'Z':
			return true, nil
		case 'E':
			s.client.write(m)
			return false, s.client.flush()
		case 'K':
			s.key = string(m.body)
		case 'S':
			s.noteParameter(m.body)
		case 'R':
			if err := s.relayChallenge(m); err != nil {
				return false, err
			}
			continue
		}
		s.client.write(m)
	}
}

func (s *Session) relayChallenge(m message) error {
	if len(m.body) < 4 {
		return pgerr.New(pgerr.ProtocolViolation, "invalid authentication message from Postgres")
	}
	method := binary.BigEndian.Uint32(m.body)
	if method == pgproto3.AuthTypeSASL {
		// Channel binding proves that there is no one in the middle, and here there is.
		m.body = bytes.Replace(m.body, []byte("SCRAM-SHA-256-PLUS\x00"), nil, 1)
	}
	s.client.write(m)
	switch method {
	case pgproto3.AuthTypeOk, pgproto3.AuthTypeSASLFinal:
		return nil
	case pgproto3.AuthTypeGSS, pgproto3.AuthTypeSSPI:
		return pgerr.Unsupported("hybridproxy cannot relay GSSAPI or SSPI authentication").WithHint("Use scram-sha-256.")
	}
	answer, err := s.client.read()
	if err == nil {
		s.backend.write(answer)
	}
	return err
}
