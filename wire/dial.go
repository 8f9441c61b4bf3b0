package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"

	"github.com/jackc/pgx/v5/pgconn"
)

// dial connects to the first host that answers, as far as the point where a startup packet is due.
func dial(ctx context.Context, config *pgconn.Config) (net.Conn, error) {
	first := &pgconn.FallbackConfig{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}
	var failures error
	for _, host := range append([]*pgconn.FallbackConfig{first}, config.Fallbacks...) {
		network, address := pgconn.NetworkAddress(host.Host, host.Port)
		conn, err := config.DialFunc(ctx, network, address)
		if err != nil {
			failures = errors.Join(failures, err)
			continue
		}
		if host.TLSConfig == nil {
			return conn, nil
		}
		var secure net.Conn
		if secure, err = startTLS(ctx, conn, host.TLSConfig, config.SSLNegotiation == "direct"); err == nil {
			return secure, nil
		}
		failures = errors.Join(failures, err)
		_ = conn.Close()
	}
	return nil, failures
}

// startTLS asks the server first, unless direct is set.
func startTLS(ctx context.Context, conn net.Conn, config *tls.Config, direct bool) (net.Conn, error) {
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if !direct {
		if err := requestTLS(conn); err != nil {
			return nil, err
		}
	}
	// The certificate is the proxy's own credential.
	config = config.Clone()
	config.Certificates, config.GetClientCertificate = nil, nil
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		return nil, err
	}
	if direct && secure.ConnectionState().NegotiatedProtocol != alpnProtocol {
		return nil, errors.New("the server took a direct TLS connection without agreeing on the protocol by ALPN")
	}
	return secure, nil
}

func requestTLS(conn net.Conn) error {
	if _, err := conn.Write(packet(sslRequestCode, nil)); err != nil {
		return err
	}
	var answer [1]byte
	if _, err := io.ReadFull(conn, answer[:]); err != nil {
		return err
	}
	if answer[0] != 'S' {
		return errors.New("the server refused TLS")
	}
	return nil
}
