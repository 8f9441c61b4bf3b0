package protocol

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// An identity is a self-signed certificate for 127.0.0.1 and its key, in one PEM file.
type identity struct{ path, text string }

func newIdentity(t *testing.T, name string, curve elliptic.Curve) identity {
	key, err := ecdsa.GenerateKey(curve, rand.Reader)
	require.NoError(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour), IsCA: true, BasicConstraintsValid: true,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	require.NoError(t, err)
	encodedKey, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	// The key comes first, where pgx looks for it.
	text := append(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: encodedKey}), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})...)
	path := filepath.Join(t.TempDir(), name+".pem")
	require.NoError(t, os.WriteFile(path, text, 0o600))
	return identity{path, string(text)}
}

// verifying returns the URL with TLS, and with that identity as the only one trusted.
func (i identity) verifying(url string) string {
	return strings.Replace(url, "sslmode=disable", "sslmode=verify-full&sslrootcert="+i.path, 1)
}

// psql returns what libpq makes of a login: whether the backend's connection has TLS, or the error.
func psql(t *testing.T, url string) string {
	const query = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
	output, _ := exec.CommandContext(t.Context(), testenv.Tool(t, "psql"), "-XAtwc", query, url).CombinedOutput()
	return strings.TrimSpace(string(output))
}

func TestTLS(t *testing.T) {
	t.Parallel()
	postgres, front := newIdentity(t, "server", elliptic.P256()), newIdentity(t, "proxy", elliptic.P384())
	robot := newIdentity(t, "robot", elliptic.P256())
	site := rig.NewSite(t, rig.Embedded)
	site.Reconfigure(t, map[string]string{
		"server.crt": postgres.text, "server.key": postgres.text, "clients.crt": robot.text,
		"postgresql.auto.conf": "ssl = on\nssl_ca_file = 'clients.crt'\n",
		"pg_hba.conf":          "hostssl all robot 127.0.0.1/32 cert\nhost all all 127.0.0.1/32 scram-sha-256\n",
	})
	rig.Connect(t, site.Postgres).Must("CREATE ROLE robot SUPERUSER LOGIN; CREATE ROLE no_password LOGIN")
	offer := []string{"--tls-cert", front.path, "--tls-key", front.path}

	for backendTLS, backend := range map[string]string{"f": site.Postgres, "t": postgres.verifying(site.Postgres)} {
		t.Run("with TLS to Postgres: "+backendTLS, func(t *testing.T) {
			proxy := site.Start(t, append(offer, "--postgres", backend)...)
			inClear := proxy.URL("postgres")
			require.Equal(t, backendTLS, psql(t, inClear))
			for _, binding := range []string{"disable", "prefer", "require"} {
				url := front.verifying(inClear) + "&channel_binding=" + binding
				require.Equal(t, backendTLS, psql(t, url), binding)
				require.NoError(t, rig.Login(url), binding)
				for _, role := range []string{"postgres", "no_password", "nobody"} {
					require.Contains(t, psql(t, rig.As(url, role, "wrong")), fmt.Sprintf("password authentication failed for user %q", role))
				}
			}
			require.Contains(t, psql(t, postgres.verifying(inClear)), "certificate verify failed")

			middle := strings.Replace(inClear, proxy.Address, endTLS(t, robot, front, proxy.Address), 1)
			require.Contains(t, psql(t, robot.verifying(middle)), "SCRAM channel binding check failed")
			require.Equal(t, backendTLS, psql(t, robot.verifying(middle)+"&channel_binding=disable"))
		})
	}
	t.Run("required", func(t *testing.T) {
		proxy := site.Start(t, append(offer, "--require-tls", "--postgres", postgres.verifying(site.Postgres))...)
		url := proxy.URL(site.Database(t), cold.settings...)
		require.Equal(t, "hybridproxy requires TLS", refusal(t, url).Message)

		conn := rig.Connect(t, front.verifying(url))
		cold.reset(conn)
		require.Nil(t, conn.CopyIn("COPY tags FROM STDIN", strings.Repeat("1\tbulk\n", 20_000)).Err)
		outcome := conn.Background("SELECT count(*) FROM items; SELECT pg_sleep(3600)")
		conn.Again().Await("SELECT count(*) = 1 FROM pg_stat_activity WHERE pid = %d AND query ~ '3600'", conn.PID())
		require.NoError(t, conn.CancelRequest(t.Context()))
		require.Equal(t, "57014", outcome().Code())
		require.Equal(t, "20003", conn.Value("SELECT count(*) FROM tags"))
	})
	t.Run("Postgres's certificate is checked", func(t *testing.T) {
		output, err := exec.CommandContext(t.Context(), rig.Program(t), "serve", "--listen", "127.0.0.1:0", "--data-dir", t.TempDir(),
			"--postgres", front.verifying(site.Postgres)).CombinedOutput()
		require.Error(t, err)
		require.Contains(t, string(output), "unknown authority")
	})
	t.Run("the proxy's certificate is not lent", func(t *testing.T) {
		own := rig.As(postgres.verifying(site.Postgres), "robot", "") + "&sslcert=" + robot.path + "&sslkey=" + robot.path
		proxy := site.Start(t, "--allow-passwordless", "--postgres", own)
		require.Contains(t, refusal(t, rig.As(proxy.URL("postgres"), "robot", "")).Message, "requires a valid client certificate")
	})
}

// endTLS returns the address of a load balancer that shows clients its own identity, and has TLS to a server.
func endTLS(t *testing.T, own, server identity, address string) string {
	certificate, err := tls.LoadX509KeyPair(own.path, own.path)
	require.NoError(t, err)
	trusted := x509.NewCertPool()
	trusted.AppendCertsFromPEM([]byte(server.text))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	carry := func(client net.Conn) {
		defer client.Close()
		backend, err := net.Dial("tcp", address)
		if err != nil {
			return
		}
		defer backend.Close()
		const sslRequestBytes = 8
		_, _ = io.CopyN(backend, client, sslRequestBytes)
		_, _ = io.CopyN(client, backend, 1)
		near := tls.Server(client, &tls.Config{Certificates: []tls.Certificate{certificate}})
		far := tls.Client(backend, &tls.Config{RootCAs: trusted, ServerName: "127.0.0.1"})
		go func() { _, _ = io.Copy(far, near) }() // It ends when the connections close.
		_, _ = io.Copy(near, far)
	}
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			carry(client)
		}
	}()
	t.Cleanup(func() {
		_ = listener.Close()
		<-stopped
	})
	return listener.Addr().String()
}
