package rig

import (
	"crypto/rand"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// A Bucket is a new one on the tests' S3 server, behind an endpoint that records the requests for it.
type Bucket struct {
	Name, Endpoint string

	client   *s3.Client
	mu       sync.Mutex
	requests []*http.Request
}

// NewBucket makes a bucket, and an endpoint that lasts as long as the test.
func NewBucket(t testing.TB) *Bucket {
	server := testenv.S3(t)
	b := &Bucket{Name: "test-" + strings.ToLower(rand.Text()), client: s3.New(s3.Options{
		BaseEndpoint: &server.Endpoint, UsePathStyle: true, Region: server.Region,
		Credentials: credentials.NewStaticCredentialsProvider(server.AccessKey, server.SecretKey, ""),
	})}
	_, err := b.client.CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: &b.Name})
	require.NoError(t, err)
	target, err := url.Parse(server.Endpoint)
	require.NoError(t, err)
	relay := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(target)
		r.Out.Host = r.In.Host // It is signed.
		b.mu.Lock()
		defer b.mu.Unlock()
		b.requests = append(b.requests, r.In.Clone(t.Context()))
	}})
	t.Cleanup(relay.Close)
	b.Endpoint = relay.URL
	return b
}

// Requests returns those so far with a method, whose path holds some text.
func (b *Bucket) Requests(method, text string) (found []*http.Request) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, request := range b.requests {
		if request.Method == method && strings.Contains(request.URL.Path, text) {
			found = append(found, request)
		}
	}
	return found
}

// Keys returns the keys that hold some text, among the bucket's first thousand.
func (b *Bucket) Keys(t testing.TB, text string) (keys []string) {
	page, err := b.client.ListObjectsV2(t.Context(), &s3.ListObjectsV2Input{Bucket: &b.Name})
	require.NoError(t, err)
	for _, object := range page.Contents {
		if strings.Contains(*object.Key, text) {
			keys = append(keys, *object.Key)
		}
	}
	return keys
}
