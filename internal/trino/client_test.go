package trino

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestStartUpErrors(t *testing.T) {
	shared := laketest.Open(t, lake.Config{})
	foreign := laketest.Open(t, lake.Config{Postgres: laketest.Pool(t, testenv.Database(t))})
	other := httptest.NewServer(http.NotFoundHandler())
	defer other.Close()
	stopped := httptest.NewServer(nil)
	stopped.Close()
	for _, c := range []struct {
		lake      *lake.Lake
		url, want string
	}{
		{shared, "localhost", "write it as http://"},
		{shared, strings.Replace(stopped.URL, "//", "//me@", 1), "connection refused; start Trino"},
		{shared, other.URL, "correct --trino"},
		{shared, testenv.Trino(t) + "?catalog=missing", "has no catalog missing; install"},
		{shared, testenv.Trino(t) + "?catalog=system", "not the one in this Postgres"},
		{foreign, testenv.Trino(t), "not the one in this Postgres"},
	} {
		_, err := Open(t.Context(), c.lake, c.url)
		require.ErrorContains(t, err, c.want)
		require.NotContains(t, err.Error(), "\n")
	}
}

func TestTrinoDiesAndComesBack(t *testing.T) {
	address, err := url.Parse(testenv.Trino(t))
	require.NoError(t, err)
	// The client's Host header goes through, so Trino sends it back to the relay for each page of rows.
	forward := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(address)
		r.Out.Host = r.In.Host
	}}
	var fault atomic.Value
	relay := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch kind := fault.Load(); {
		case r.Method == http.MethodDelete: // The query must not outlive the test.
			forward.ServeHTTP(w, r)
		case kind == "dead":
			panic(http.ErrAbortHandler)
		case kind == "frozen":
			conn, _, _ := http.NewResponseController(w).Hijack()
			t.Cleanup(func() { _ = conn.Close() })
		default:
			forward.ServeHTTP(w, r)
		}
	}))
	defer relay.Close()
	client, err := newClient(relay.URL, 4*time.Second)
	require.NoError(t, err)
	defer func() { require.NoError(t, client.Close()) }()

	const endless = "SELECT a + b + c FROM UNNEST(sequence(1, 9999)) AS t (a), UNNEST(sequence(a, 9999)) AS u (b), UNNEST(sequence(b, 9999)) AS v (c) LIMIT 1000000"
	for _, kind := range []string{"dead", "frozen"} {
		err := client.Query(t.Context(), endless, func([]any) error {
			fault.Store(kind)
			return nil
		})
		require.ErrorContains(t, err, "Trino at "+relay.URL, kind)
		fault.Store("")
		require.NoError(t, client.Query(t.Context(), "SELECT 1", func([]any) error { return nil }), kind)
	}
}
