package wire

import (
	"crypto/tls"
	"io"
	"net"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

const (
	// tlsHandshakeRecord starts a TLS handshake. No startup packet is long enough to start with it.
	tlsHandshakeRecord = 0x16
	alpnProtocol       = "postgresql"
)

func (s *Server) serveTLS(conn net.Conn) *tls.Conn {
	config := s.TLS.Clone()
	config.NextProtos = []string{alpnProtocol}
	return tls.Server(conn, config)
}

// acceptDirectTLS serves a client with sslnegotiation=direct. As in Postgres it must name the protocol, so that a
// connection meant for another service with the same certificate is not taken for one of ours.
func (s *Server) acceptDirectTLS(conn net.Conn) (net.Conn, error) {
	if s.TLS == nil {
		return conn, pgerr.New(pgerr.ProtocolViolation, "received a direct TLS connection, and hybridproxy has no certificate")
	}
	secure := s.serveTLS(conn)
	if err := secure.Handshake(); err != nil {
		return secure, err
	}
	if secure.ConnectionState().NegotiatedProtocol != alpnProtocol {
		return secure, pgerr.New(pgerr.ProtocolViolation, "received a direct TLS connection without the ALPN protocol %q", alpnProtocol)
	}
	return secure, nil
}

// A rewoundConn reads again what has been taken from the connection, and then the rest.
type rewoundConn struct {
	net.Conn
	all io.Reader
}

func (c rewoundConn) Read(buffer []byte) (int, error) { return c.all.Read(buffer) }
