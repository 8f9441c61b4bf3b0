package faults

import (
	"context"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestEachMissingPermissionIsFoundAtStartUp(t *testing.T) {
	t.Parallel()
	site := newS3Site(t)
	lists := func(r *http.Request) bool { return r.URL.Query().Has("list-type") }
	for _, c := range []struct {
		permission string
		denied     func(*http.Request) bool
	}{
		{"s3:PutObject", func(r *http.Request) bool { return r.Method == http.MethodPut }},
		{"s3:GetObject", func(r *http.Request) bool { return r.Method == http.MethodGet && !lists(r) }},
		{"s3:GetObject", func(r *http.Request) bool { return r.Header.Get("Range") != "" }},
		{"s3:ListBucket", lists},
		{"s3:DeleteObject", func(r *http.Request) bool { return r.Method == http.MethodDelete }},
	} {
		site.bucket.SetFault(func(reply http.ResponseWriter, request *http.Request, server http.Handler) {
			if c.denied(request) {
				refuse(reply, http.StatusForbidden, "AccessDenied")
			} else {
				server.ServeHTTP(reply, request)
			}
		})
		for _, flags := range [][]string{{"--warehouse", site.Warehouse}, {"--database-warehouse", "shop=" + site.Warehouse}} {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute) // A proxy that starts would run for ever.
			cmd := exec.CommandContext(ctx, rig.Program(t), append([]string{
				"serve", "--listen", "127.0.0.1:0", "--data-dir", t.TempDir(), "--postgres", site.Postgres, "--s3-endpoint", site.bucket.Endpoint,
			}, flags...)...)
			cmd.Env = append(os.Environ(), testenv.S3(t).Env()...)
			output, err := cmd.CombinedOutput()
			cancel()
			require.Error(t, err)
			require.Contains(t, string(output), "which need "+c.permission)
		}
		if c.permission != "s3:DeleteObject" {
			require.Empty(t, site.bucket.Keys(t, "hybrid-probe"))
		}
	}
}

func TestRepliesThatAreCutShortAreAskedForAgain(t *testing.T) {
	t.Parallel()
	site := newS3Site(t)
	first := site.start(t, rig.NoFlushing...)
	newTwins(t, first).same(change)
	require.NoError(t, first.Process.Stop())
	// Each listing, object and block is cut the first time that it is asked for, and so is the first request for the rest.
	var asked sync.Map
	site.bucket.SetFault(func(reply http.ResponseWriter, request *http.Request, server http.Handler) {
		span := request.Header.Get("Range")
		isRest := span != "" && span[:len("bytes=0")] != "bytes=0"
		if _, again := asked.LoadOrStore([2]any{request.Method + request.URL.String(), isRest}, nil); again || request.Method != http.MethodGet {
			server.ServeHTTP(reply, request)
		} else {
			loseReply(reply, request, server)
		}
	})
	c := twinsAt(t, site.start(t, rig.NoFlushing...))
	c.same("SELECT * FROM %s WHERE id IN (2, 150, 600)")
	c.same("SET LOCAL hybrid.route = 'lake'; SELECT count(*), sum(v), max(note) FROM %s")
	c.Must(flush)
}

// Servers other than Amazon's may not know the chunked encoding that carries a checksum after the body.
func TestUploadsToAnotherServerHaveNoTrailer(t *testing.T) {
	t.Parallel()
	site := newS3Site(t)
	target, err := url.Parse(site.bucket.Endpoint)
	require.NoError(t, err)
	onward := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(target)
		r.Out.Host = r.In.Host // It is signed.
	}}
	var unchecked atomic.Int64
	secure := httptest.NewTLSServer(http.HandlerFunc(func(reply http.ResponseWriter, request *http.Request) {
		if request.Header.Get("X-Amz-Trailer") != "" || request.Header.Get("Content-Encoding") != "" {
			refuse(reply, http.StatusNotImplemented, "NotImplemented")
			return
		}
		if request.Method == http.MethodPut && request.Header.Get("Content-MD5") == "" {
			unchecked.Add(1)
		}
		onward.ServeHTTP(reply, request)
	}))
	t.Cleanup(secure.Close)
	authority := filepath.Join(t.TempDir(), "ca.pem")
	require.NoError(t, os.WriteFile(authority, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw}), 0o600))
	newTwins(t, site.start(t, "--s3-endpoint", secure.URL, "AWS_CA_BUNDLE="+authority)).same("SELECT * FROM %s")
	require.Zero(t, unchecked.Load())
}
