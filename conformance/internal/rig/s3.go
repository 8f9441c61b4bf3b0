package rig

import (
	"bytes"
	"context"
	"crypto/rand"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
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
	fault    Fault
}

// A Fault stands between a request and the server, to which it may pass it on.
type Fault func(reply http.ResponseWriter, request *http.Request, server http.Handler)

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
	onward := &httputil.ReverseProxy{ErrorLog: log.New(io.Discard, "", 0), Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(target)
		r.Out.Host = r.In.Host // It is signed.
	}}
	relay := httptest.NewServer(http.HandlerFunc(func(reply http.ResponseWriter, request *http.Request) {
		b.mu.Lock()
		b.requests = append(b.requests, request.Clone(t.Context()))
		fault := b.fault
		b.mu.Unlock()
		// Go's client would hide a fault on a reused connection, by trying again.
		if reply.Header().Set("Connection", "close"); fault == nil {
			onward.ServeHTTP(reply, request)
		} else {
			fault(reply, request, onward)
		}
	}))
	t.Cleanup(relay.Close)
	b.Endpoint = relay.URL
	return b
}

// SetFault has every request go through a fault, or with nil through none.
func (b *Bucket) SetFault(fault Fault) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.fault = fault
}

// HoldNextWrite has the next object whose key holds some text wait for release. The channel closes when it is waiting.
func (b *Bucket) HoldNextWrite(t testing.TB, text string) (held <-chan struct{}, release func()) {
	var taken atomic.Bool
	arrived := make(chan struct{})
	holding, release := context.WithCancel(t.Context())
	b.SetFault(func(reply http.ResponseWriter, request *http.Request, server http.Handler) {
		if request.Method == http.MethodPut && strings.Contains(request.URL.Path, text) && !taken.Swap(true) {
			close(arrived)
			<-holding.Done()
		}
		server.ServeHTTP(reply, request)
	})
	return arrived, release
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

// Get returns an object's content.
func (b *Bucket) Get(t testing.TB, key string) []byte {
	object, err := b.client.GetObject(t.Context(), &s3.GetObjectInput{Bucket: &b.Name, Key: &key})
	require.NoError(t, err)
	defer object.Body.Close()
	content, err := io.ReadAll(object.Body)
	require.NoError(t, err)
	return content
}

// Put writes an object.
func (b *Bucket) Put(t testing.TB, key string, content []byte) {
	_, err := b.client.PutObject(t.Context(), &s3.PutObjectInput{Bucket: &b.Name, Key: &key, Body: bytes.NewReader(content)})
	require.NoError(t, err)
}
