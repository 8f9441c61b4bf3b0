package trino

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// startRelay returns the URL of a relay to Trino, which lets edit see each new statement's headers and change its text.
func startRelay(t *testing.T, edit func(header http.Header, statement string) string) string {
	trino, err := url.Parse(testenv.Trino(t))
	require.NoError(t, err)
	relay := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(trino)
		r.Out.Host = r.In.Host
		if r.In.Method == http.MethodPost {
			given, _ := io.ReadAll(r.In.Body)
			statement := []byte(edit(r.In.Header, string(given)))
			r.Out.Body, r.Out.ContentLength = io.NopCloser(bytes.NewReader(statement)), int64(len(statement))
		}
	}})
	t.Cleanup(relay.Close)
	return relay.URL
}

func TestTheURLsSettingsGoWithEveryStatement(t *testing.T) {
	var last atomic.Pointer[http.Header]
	relay := startRelay(t, func(header http.Header, statement string) string {
		last.Store(&header)
		return statement
	})
	const given = "?clientTags=etl,night&roles=system:ALL&source=nightly&session_properties=query_max_run_time:7m;hybrid.sorted_writing_enabled:true"
	overruled := ""
	for name := range pinnedProperties {
		overruled += ";" + name + ":overruled"
	}
	client, err := Open(t.Context(), laketest.Open(t, lake.Config{}), relay+given+overruled)
	require.NoError(t, err)
	defer func() { require.NoError(t, client.Close()) }()
	requireSent := func(properties ...string) {
		t.Helper()
		header := *last.Load()
		require.Equal(t, "etl,night", header.Get("X-Trino-Client-Tags"))
		require.Equal(t, "system=ALL", header.Get("X-Trino-Role"))
		require.Equal(t, "nightly", header.Get("X-Trino-Source"))
		for name, value := range pinnedProperties {
			properties = append(properties, name+"="+url.QueryEscape(value))
		}
		require.Subset(t, strings.Split(strings.Join(header.Values("X-Trino-Session"), ","), ","), properties)
	}
	require.NoError(t, client.Query(t.Context(), "SELECT 1", func([]any) error { return nil }))
	requireSent("query_max_run_time=7m", "hybrid.sorted_writing_enabled=true", "hybrid.parquet_use_bloom_filter=false")
	_, err = client.Exec(t.Context(), "SELECT 1")
	require.NoError(t, err)
	requireSent("query_max_run_time=7m", "hybrid.sorted_writing_enabled=false")
}

func TestSettingsThatCannotBeHonouredAreRefused(t *testing.T) {
	l := laketest.Open(t, lake.Config{})
	for parameters, want := range map[string]string{
		"client_tags=etl":               `parameter "client_tags"`,
		"KerberosEnabled=true":          `parameter "KerberosEnabled"`,
		"extra_credentials=key:secret":  "without TLS",
		"session_properties=no_such:1":  "no_such",
		"session_properties=percent:5%": "write a % in a value as %25",
	} {
		_, err := Open(t.Context(), l, testenv.Trino(t)+"?"+parameters)
		require.ErrorContains(t, err, want)
	}
}

func TestAnOldServerIsRefused(t *testing.T) {
	l := laketest.Open(t, lake.Config{})
	for version, refused := range map[string]bool{"480": true, "479-e.4": true, "481": false, "dev": false} {
		client, err := Open(t.Context(), l, startRelay(t, func(_ http.Header, statement string) string {
			return strings.ReplaceAll(statement, "version()", "'"+version+"'")
		}))
		if refused {
			require.ErrorContains(t, err, "is version "+version+"; point --trino at version 481 or later")
			continue
		}
		require.NoError(t, err)
		require.NoError(t, client.Close())
	}
}
