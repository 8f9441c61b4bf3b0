package rig

import (
	"io"
	"net"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/require"
)

// Record passes connections without TLS on to a Postgres server. Once its clients have gone, stop returns the simple
// queries that they sent.
func Record(t testing.TB, server string) (address string, stop func() []string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	var (
		workers sync.WaitGroup
		mu      sync.Mutex
		queries []string
	)
	note := func(query string) {
		mu.Lock()
		defer mu.Unlock()
		queries = append(queries, query)
	}
	workers.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			workers.Go(func() { overhear(client, server, note) })
		}
	})
	stop = func() []string {
		_ = listener.Close()
		workers.Wait()
		return queries
	}
	t.Cleanup(func() { stop() })
	return listener.Addr().String(), stop
}

func overhear(client net.Conn, address string, note func(string)) {
	defer client.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	var replies sync.WaitGroup
	defer replies.Wait()
	defer server.Close()
	replies.Go(func() { _, _ = io.Copy(client, server) })

	messages := pgproto3.NewBackend(io.TeeReader(client, server), io.Discard)
	_ = messages.SetAuthType(pgproto3.AuthTypeGSS) // Its messages are opaque, so those of any method pass for them.
	for message, err := messages.ReceiveStartupMessage(); err == nil; message, err = messages.Receive() {
		if query, ok := message.(*pgproto3.Query); ok {
			note(query.String)
		}
	}
}
