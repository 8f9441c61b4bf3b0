package rig

import (
	"io"
	"net"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// A Relay passes TCP connections on to a server, and can play that server's outage.
type Relay struct {
	Address string

	mu   sync.Mutex
	down bool
	open []net.Conn
}

// NewRelay starts a relay that lasts as long as the test.
func NewRelay(t testing.TB, server string) *Relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	r := &Relay{Address: listener.Addr().String()}
	var workers sync.WaitGroup
	workers.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			workers.Go(func() { r.carry(client, server) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		r.SetDown(true)
		workers.Wait()
	})
	return r
}

// SetDown with true ends every connection, and each new one until it is called with false.
func (r *Relay) SetDown(down bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.down = down; down {
		for _, conn := range r.open {
			_ = conn.Close()
		}
		r.open = nil
	}
}

func (r *Relay) admit(client net.Conn) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.open = append(r.open, client)
	return !r.down
}

func (r *Relay) carry(client net.Conn, address string) {
	defer client.Close()
	if !r.admit(client) {
		return
	}
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	var replies sync.WaitGroup
	replies.Go(func() {
		_, _ = io.Copy(client, server)
		_ = client.Close()
	})
	_, _ = io.Copy(server, client)
	_ = server.Close()
	replies.Wait()
}
