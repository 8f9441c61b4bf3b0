package testenv

import (
	"context"
	"crypto/rand"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

const (
	versitygwVersion   = "v1.8.0"
	noInstanceMetadata = "AWS_EC2_METADATA_DISABLED"
)

// S3Server is a running S3 server. Address it in path style.
type S3Server struct {
	Endpoint  string // http://host:port
	Region    string
	Bucket    string
	AccessKey string
	SecretKey string
}

// Env returns the standard AWS variables that hold the server's credentials and keep a client from looking for others.
func (s S3Server) Env() []string {
	return []string{
		"AWS_ACCESS_KEY_ID=" + s.AccessKey,
		"AWS_SECRET_ACCESS_KEY=" + s.SecretKey,
		"AWS_SESSION_TOKEN=",
		"AWS_REGION=" + s.Region,
		noInstanceMetadata + "=true",
	}
}

// Setenv sets Env in this process until the test ends.
func (s S3Server) Setenv(t testing.TB) {
	for _, variable := range s.Env() {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv(name, value)
	}
}

// versitygw returns the folder of that program.
func versitygw(ctx context.Context) (string, error) {
	return cached(ctx, "versitygw-"+versitygwVersion, func(dir string) error {
		return run(command(dir, []string{"GOBIN=" + dir},
			"go", "install", "github.com/versity/versitygw/cmd/versitygw@"+versitygwVersion))
	})
}

func startS3(ctx context.Context) (S3Server, error) {
	bin, err := versitygw(ctx)
	if err != nil {
		return S3Server{}, err
	}
	dir, err := local.folder("s3")
	if err != nil {
		return S3Server{}, err
	}
	address, err := child.FreeAddress()
	if err != nil {
		return S3Server{}, err
	}
	server := S3Server{
		Endpoint: "http://" + address.String(), Region: "us-east-1", Bucket: "warehouse",
		AccessKey: "hybridproxy", SecretKey: rand.Text(),
	}
	buckets := filepath.Join(dir, "buckets") // Each folder in it is a bucket.
	if err := os.MkdirAll(filepath.Join(buckets, server.Bucket), 0o755); err != nil {
		return S3Server{}, err
	}
	env := append(server.Env(), "ROOT_ACCESS_KEY_ID="+server.AccessKey, "ROOT_SECRET_ACCESS_KEY="+server.SecretKey)
	cmd := command(dir, env, filepath.Join(bin, "versitygw"),
		"--port", address.String(), "--health", "/health", "--keep-alive", "--quiet", "posix", buckets)
	return server, local.serve(ctx, cmd, server.Endpoint+"/health", "")
}
