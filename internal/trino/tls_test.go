package trino

import (
	"bytes"
	"encoding/pem"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// startGateway puts TLS and a check of credentials in front of Trino.
func startGateway(t *testing.T) *httptest.Server {
	trino, err := url.Parse(testenv.Trino(t))
	require.NoError(t, err)
	forward := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(trino)
			r.Out.Host = r.In.Host
			r.Out.Header.Del("Authorization")
			r.Out.Header.Del("Accept-Encoding")
		},
		// Trino does not know of the TLS when it writes the address of the next page.
		ModifyResponse: func(response *http.Response) error {
			defer response.Body.Close()
			page, err := io.ReadAll(response.Body)
			response.Body = io.NopCloser(bytes.NewReader(bytes.ReplaceAll(page, []byte(`"http://`), []byte(`"https://`))))
			response.Header.Del("Content-Length")
			return err
		},
	}
	gateway := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if user, password, _ := r.BasicAuth(); user+" "+password == "ann sesame@1" || r.Header.Get("Authorization") == "Bearer sesame-token" {
			forward.ServeHTTP(w, r)
			return
		}
		http.Error(w, "Access Denied: Invalid credentials", http.StatusUnauthorized)
	}))
	gateway.Config.ErrorLog = log.New(io.Discard, "", 0)
	gateway.StartTLS()
	t.Cleanup(gateway.Close)
	return gateway
}

func TestTLSAndCredentials(t *testing.T) {
	shared, gateway := laketest.Open(t, lake.Config{}), startGateway(t)
	authority := filepath.Join(t.TempDir(), "ca.pem")
	require.NoError(t, os.WriteFile(authority, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: gateway.Certificate().Raw}), 0o600))
	expand := strings.NewReplacer("HOST", gateway.Listener.Addr().String(), "CA", "SSLCertPath="+authority).Replace

	for _, address := range []string{"https://ann:sesame%401@HOST?CA", "https://ann@HOST?CA&accessToken=sesame-token"} {
		client, err := Open(t.Context(), shared, expand(address))
		require.NoError(t, err)
		require.NoError(t, client.Query(t.Context(), "SELECT current_user", func(values []any) error {
			require.Equal(t, []any{"ann"}, values)
			return nil
		}))
		require.NoError(t, client.Close())
	}
	for address, want := range map[string]string{
		"https://ann:sesame%401@HOST":                     "unknown authority",
		"https://ann:sesame-2@HOST?CA":                    "Invalid credentials",
		"https://ann@HOST?CA&accessToken=sesame-2":        "Invalid credentials",
		"http://ann:sesame%401@HOST":                      "TLS",
		"http://ann@HOST?accessToken=sesame-token":        "TLS",
		"https://ann:sesame%401@HOST?SSLCertPath=/absent": "/absent",
	} {
		_, err := Open(t.Context(), shared, expand(address))
		require.ErrorContains(t, err, want, address)
		require.NotContains(t, err.Error(), "sesame")
	}
}
