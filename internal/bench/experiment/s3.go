package experiment

import (
	"crypto/rand"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"time"
)

// A slowS3 is an S3 server on loopback, behind a relay that holds each request back.
type slowS3 struct {
	// env makes it a proxy's warehouse.
	env   []string
	delay atomic.Int64
}

// startS3 returns nil if it cannot.
func (t *trial) startS3() *slowS3 {
	program := t.find(t.Tools.Versitygw, "versitygw", "the runs on S3 need it; go install github.com/versity/versitygw/cmd/versitygw@v1.8.0")
	if program == "" {
		return nil
	}
	const user, bucket = "bench", "warehouse"
	buckets, address, secret := t.tempDir(), t.freeAddress(), rand.Text()
	if !t.ok(nil) || !t.ok(os.Mkdir(filepath.Join(buckets, bucket), 0o700)) {
		return nil
	}
	cmd := exec.Command(program, "--port", address, "--keep-alive", "--quiet", "posix", buckets)
	cmd.Env = append(os.Environ(), "ROOT_ACCESS_KEY_ID="+user, "ROOT_SECRET_ACCESS_KEY="+secret)
	t.daemon(cmd, func() bool { return listens(address) })

	s3, transport := &slowS3{}, &http.Transport{MaxIdleConnsPerHost: 64, DisableCompression: true}
	relay := httptest.NewServer(&httputil.ReverseProxy{
		Transport: transport,
		Rewrite: func(request *httputil.ProxyRequest) {
			time.Sleep(time.Duration(s3.delay.Load()))
			request.Out.URL.Scheme, request.Out.URL.Host = "http", address // The Host header stays, as it is signed.
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	})
	t.undo.add(transport.CloseIdleConnections)
	t.undo.add(relay.Close)
	s3.env = []string{
		"HYBRIDPROXY_WAREHOUSE=s3://" + bucket + "/bench", "HYBRIDPROXY_S3_ENDPOINT=" + relay.URL,
		"AWS_ACCESS_KEY_ID=" + user, "AWS_SECRET_ACCESS_KEY=" + secret, "AWS_SESSION_TOKEN=", "AWS_PROFILE=",
		"AWS_REGION=us-east-1", "AWS_EC2_METADATA_DISABLED=true",
	}
	return s3
}

func listens(address string) bool {
	conn, err := net.Dial("tcp", address)
	return err == nil && conn.Close() == nil
}
