package store

import (
	"context"
	"net"
	"net/http"
	"time"
)

const maxSilence = 20 * time.Second

// limitSilence fails a request once no byte has moved for a while, in its body or its reply's too. A limit on the
// whole request would have to suit the largest file on the slowest network.
func limitSilence(transport *http.Transport) {
	dial := transport.DialContext
	transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return impatientConn{conn}, nil
	}
}

// An impatientConn moves both deadlines at each call, since a read is already waiting while a request is written.
type impatientConn struct{ net.Conn }

func (c impatientConn) Read(p []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(maxSilence)) // If it is closed, the call says so.
	return c.Conn.Read(p)
}

func (c impatientConn) Write(p []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(maxSilence))
	return c.Conn.Write(p)
}
