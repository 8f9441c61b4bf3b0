package protocol

import (
	"crypto/elliptic"
	"crypto/tls"
	"io"
	"net"
	"net/url"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

const (
	direct = "&sslnegotiation=direct"
	// firstDirectMajor is the first version of Postgres and libpq to know sslnegotiation.
	firstDirectMajor = 17
)

func TestDirectTLS(t *testing.T) {
	t.Parallel()
	postgres, front := newIdentity(t, "server", elliptic.P256()), newIdentity(t, "proxy", elliptic.P256())
	site := rig.NewSite(t, rig.Embedded)
	major := rig.Connect(t, site.Postgres).Major()
	offer := []string{"--tls-cert", front.path, "--tls-key", front.path}
	requireSessionAndCancel := func(t *testing.T, url string) {
		conn := rig.Connect(t, url)
		outcome := conn.Background("SELECT pg_sleep(3600)")
		conn.Again().Await("SELECT count(*) = 1 FROM pg_stat_activity WHERE pid = %d AND query ~ '3600'", conn.PID())
		require.NoError(t, conn.CancelRequest(t.Context()))
		require.Equal(t, "57014", outcome().Code())
	}

	t.Run("from clients", func(t *testing.T) {
		url := front.verifying(site.Start(t, append(offer, "--require-tls")...).URL("postgres")) + direct + "&channel_binding=require"
		requireSessionAndCancel(t, url)
		if major >= firstDirectMajor {
			require.Equal(t, "f", psql(t, url))
		}
		for want, protocols := range map[string][]string{"without the ALPN protocol": nil, "no application protocol": {"imap"}} {
			config, err := pgconn.ParseConfig(url)
			require.NoError(t, err)
			config.TLSConfig.NextProtos = protocols
			_, err = pgconn.ConnectConfig(t.Context(), config)
			require.ErrorContains(t, err, want)
		}
	})
	t.Run("to a proxy with no certificate", func(t *testing.T) {
		url := site.Start(t).URL("postgres")
		require.Error(t, rig.Login(front.verifying(url)+direct))
		require.NoError(t, rig.Login(url))
	})
	t.Run("to Postgres", func(t *testing.T) {
		backend := site.Postgres
		if major >= firstDirectMajor {
			site.Reconfigure(t, map[string]string{"server.crt": postgres.text, "server.key": postgres.text, "postgresql.auto.conf": "ssl = on\n"})
			requireSessionAndCancel(t, site.Start(t, "--postgres", postgres.verifying(backend)+direct).URL("postgres"))
		}
		// Postgres itself takes either kind of TLS, so only this shows that the proxy never falls back.
		address, err := url.Parse(backend)
		require.NoError(t, err)
		backend = strings.Replace(backend, address.Host, takeOnlyDirectTLS(t, postgres, address.Host), 1)
		requireSessionAndCancel(t, site.Start(t, "--postgres", postgres.verifying(backend)+direct).URL("postgres"))
	})
}

// takeOnlyDirectTLS returns the address of a load balancer that knows TLS, and nothing of Postgres's protocol.
func takeOnlyDirectTLS(t *testing.T, own identity, address string) string {
	certificate, err := tls.LoadX509KeyPair(own.path, own.path)
	require.NoError(t, err)
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{certificate}, NextProtos: []string{"postgresql"}})
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	carry := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			if backend, err := net.Dial("tcp", address); err == nil {
				go carry(backend, client)
				go carry(client, backend)
			}
		}
	}()
	return listener.Addr().String()
}
