package trino

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"
)

const (
	dialTimeout   = 5 * time.Second
	cancelTimeout = 2 * time.Second
	maxIdle       = 16
)

// A transport carries the driver's requests. It gives up on a silent server, and it stops abandoned queries itself,
// as the driver leaves a query running when its context ends between two pages of rows.
type transport struct{ *http.Transport }

func newTransport(tlsConfig *tls.Config, maxSilence time.Duration) transport {
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &impatientConn{Conn: conn, maxSilence: maxSilence}, nil
	}
	return transport{&http.Transport{TLSClientConfig: tlsConfig, MaxIdleConnsPerHost: maxIdle, DialContext: dial}}
}

// lastPoll is the context's key for the latest request by which a statement asked for more.
type lastPoll struct{}

// watch returns a context for one statement, and a function that stops the statement on the server.
func (t transport) watch(ctx context.Context) (_ context.Context, stop func()) {
	var poll atomic.Pointer[http.Request]
	return context.WithValue(ctx, lastPoll{}, &poll), func() {
		if poll.Load() == nil { // A statement starts with its first poll.
			return
		}
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cancelTimeout)
		defer cancel()
		request := poll.Load().Clone(ctx)
		request.Method = http.MethodDelete
		if response, err := t.Transport.RoundTrip(request); err == nil {
			_ = response.Body.Close()
		}
	}
}

func (t transport) RoundTrip(request *http.Request) (*http.Response, error) {
	poll, watched := request.Context().Value(lastPoll{}).(*atomic.Pointer[http.Request])
	switch {
	case watched && request.Method == http.MethodDelete: // The driver would wait long for a frozen server.
		return &http.Response{StatusCode: http.StatusNoContent, Body: http.NoBody}, nil
	case watched && request.Method == http.MethodGet && strings.Contains(request.URL.Path, "/v1/statement/"):
		poll.Store(request)
	}
	return t.Transport.RoundTrip(request)
}

// An impatientConn fails when the server is silent for too long, as one that froze or lost its network is.
type impatientConn struct {
	net.Conn
	maxSilence time.Duration
}

func (c *impatientConn) Read(buffer []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(c.maxSilence)); err != nil {
		return 0, err
	}
	return c.Conn.Read(buffer)
}

// Write also puts off the deadline of the read that an idle HTTP connection always has pending.
func (c *impatientConn) Write(data []byte) (int, error) {
	if err := c.SetDeadline(time.Now().Add(c.maxSilence)); err != nil {
		return 0, err
	}
	return c.Conn.Write(data)
}
