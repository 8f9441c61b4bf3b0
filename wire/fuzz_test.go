package wire

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/require"
)

// No write returns rows. If a row limit suspends one, Postgres hides its changes until another statement has ended,
// and a detour is such a statement.
var fuzzedSQL = []string{
	"SELECT id FROM t ORDER BY id", "INSERT INTO t VALUES (1), (2), (3)", "DELETE FROM t", "SELECT 1 / 0",
	"BEGIN", "COMMIT", "ROLLBACK", "SAVEPOINT s", "ROLLBACK TO s", "COPY t FROM STDIN", "COPY t TO STDOUT",
	"SELECT nothing FROM t", "DEALLOCATE a", "DEALLOCATE ALL", "PREPARE a AS SELECT 2", "SELECT count(*) FROM t",
}

// fuzzedMessage makes a message of two bytes.
func fuzzedMessage(kind, detail byte) message {
	sql, other := fuzzedSQL[detail%16], fuzzedSQL[detail/16]
	name, portal := []string{"", "a"}[detail/16%2], []string{"", "p"}[detail/32%2]
	messages := []pgproto3.FrontendMessage{
		&pgproto3.Sync{}, &pgproto3.Flush{}, &pgproto3.Query{String: sql}, &pgproto3.Query{String: sql + ";" + other},
		&pgproto3.Parse{Name: name, Query: sql},
		&pgproto3.Bind{PreparedStatement: name, DestinationPortal: portal, ResultFormatCodes: []int16{int16(detail % 2)}},
		&pgproto3.Execute{Portal: portal, MaxRows: uint32(detail % 4)},
		&pgproto3.Describe{ObjectType: 'S', Name: name}, &pgproto3.Describe{ObjectType: 'P', Name: portal},
		&pgproto3.Close{ObjectType: 'S', Name: name}, &pgproto3.Close{ObjectType: 'P', Name: portal},
		&pgproto3.CopyData{Data: []byte{'0' + detail%16, '\n'}}, &pgproto3.CopyDone{}, &pgproto3.CopyFail{},
	}
	m, _ := encode(messages[int(kind&0x7f)%len(messages)]) // None is too long.
	if kind >= 0xf0 {
		m.body = m.body[:len(m.body)/2]
	}
	return m
}

// A fuzzedClient keeps its connection from one input to the next, unless it breaks.
type fuzzedClient struct {
	config *pgconn.Config
	stream *stream
}

// play returns the responses to the input's messages.
func (c *fuzzedClient) play(t *testing.T, input []byte) (trace []string) {
	if c.stream == nil {
		conn, err := pgconn.ConnectConfig(t.Context(), c.config)
		require.NoError(t, err)
		require.NoError(t, conn.Exec(t.Context(), "CREATE TEMPORARY TABLE t (id int PRIMARY KEY)").Close())
		c.stream = newStream(conn.Conn(), maxBackendMessageBytes)
	}
	require.NoError(t, c.stream.conn.SetDeadline(time.Now().Add(testPatience)))
	for i := 0; i+1 < min(len(input), 100); i += 2 {
		c.stream.write(fuzzedMessage(input[i], input[i+1]))
	}
	for _, m := range []pgproto3.FrontendMessage{
		&pgproto3.CopyDone{}, &pgproto3.CopyDone{}, &pgproto3.Sync{}, &pgproto3.Query{String: "ROLLBACK"}, &pgproto3.Query{String: "TABLE t"},
		&pgproto3.Query{String: "DEALLOCATE ALL;DELETE FROM t"}, &pgproto3.Query{String: "SELECT 'the end'"},
	} {
		require.NoError(t, c.stream.send(m))
	}
	require.NoError(t, c.stream.flush())
	for ending := false; ; {
		m, err := c.stream.read()
		require.NoError(t, err, trace)
		line := fmt.Sprintf("%c %q", m.kind, m.body)
		var report pgproto3.ErrorResponse
		if (m.kind == 'E' || m.kind == 'N') && report.Decode(m.body) == nil {
			// To bind a missing statement in a failed block is two faults, and either may be named.
			line = report.Severity + " " + strings.Replace(report.Code, "25P02", "26000", 1)
		} else if m.kind == 'T' { // Each session's table has its own OID.
			line = fmt.Sprintf("T %q", m.body[len(m.body)-14:])
		}
		trace, ending = append(trace, line), ending || bytes.Contains(m.body, []byte("the end"))
		if report.Severity == "FATAL" {
			require.NoError(t, c.stream.conn.Close())
			c.stream = nil
		}
		if c.stream == nil || (ending && m.kind == 'Z') {
			return trace
		}
	}
}

// FuzzSession sends any order of messages in one pipeline. Detours must not change what Postgres answers.
func FuzzSession(f *testing.F) {
	for _, seed := range []string{
		"\x02\x01\x04\x00\x05\x00\x08\x00\x06\x02\x06\x02\x00\x00",                 // a portal with a row limit
		"\x04\x11\x05\x10\x06\x00\x05\x10\x06\x00\x02\x02\x00\x00\x05\x10\x00\x00", // a failure in the middle
		"\x04\x09\x05\x00\x06\x00\x00\x00\x0b\x01\x0b\x0f\x0c\x00\x00\x00",         // a COPY that fails
		"\x04\x09\x05\x00\x06\x00\x0b\x0b\x00\x00\x02\x00",                         // a query after a COPY that has failed
		"\x02\x09\x0b\x01\x02\x00",                                                 // and during one that has not
		"\x03\x41\x03\x70\x03\xb2\x03\x08\x02\x05",                                 // blocks in query strings
		"\x04\x10\x03\xec\x05\x30\x06\x20\x09\x10\xf3\x10",                         // names, and half a Bind
	} {
		f.Add([]byte(seed))
	}
	direct, proxied := startServer(f)
	postgres, proxy := &fuzzedClient{config: direct}, &fuzzedClient{config: proxied}
	f.Fuzz(func(t *testing.T, input []byte) {
		require.Equal(t, strings.Join(postgres.play(t, input), "\n"), strings.Join(proxy.play(t, input), "\n"))
	})
}

// FuzzLogin sends any bytes in place of a login. None knows the password.
func FuzzLogin(f *testing.F) {
	startup := packet(pgproto3.ProtocolVersion30, []byte("user\x00postgres\x00\x00"))
	first, err := (&pgproto3.SASLInitialResponse{AuthMechanism: scramPlain, Data: []byte("n,,n=,r=abc")}).Encode(bytes.Clone(startup))
	require.NoError(f, err)
	f.Add(first)
	f.Add(append(packet(gssRequestCode, nil), append(packet(sslRequestCode, nil), startup...)...))
	f.Add(packet(cancelRequestCode, make([]byte, 8)))
	f.Add([]byte("GET / HTTP/1.1\r\n\r\n"))
	_, proxied := startServer(f)
	f.Fuzz(func(t *testing.T, input []byte) {
		conn, err := (&net.Dialer{}).DialContext(context.Background(), "tcp", net.JoinHostPort(proxied.Host, strconv.Itoa(int(proxied.Port))))
		require.NoError(t, err)
		defer conn.Close()
		require.NoError(t, conn.SetDeadline(time.Now().Add(testPatience)))
		_, err = conn.Write(input)
		require.NoError(t, err)
		require.NoError(t, conn.(*net.TCPConn).CloseWrite())
		answer, err := io.ReadAll(conn)
		require.NoError(t, err)
		require.NotContains(t, string(answer), "R\x00\x00\x00\x08\x00\x00\x00\x00")
	})
}

// FuzzSCRAMBridge checks that only a proof bound to the client's own connection, or openly to none, is signed again.
func FuzzSCRAMBridge(f *testing.F) {
	proof := "," + attribute("p", make([]byte, sha256.Size))
	f.Add(scramPlus+"\x00size"+binding+"n=,r=a", attribute("c", []byte(binding+"ours"))+",r=ab"+proof)
	f.Add(scramPlus+"\x00size"+binding+"n=,r=a", attribute("c", []byte(binding+"other"))+",r=ab"+proof)
	f.Add(scramPlain+"\x00size"+notBinding+"n=,r=a", "c=biws,r=ab"+proof)
	f.Add(scramPlain+"\x00size"+wouldBind+"n=,r=a", "c=eSws,r=ab"+proof)
	f.Fuzz(func(t *testing.T, first, final string) {
		bridge := &scramBridge{clientBinding: []byte("ours"), backendBinding: []byte("backend's")}
		if _, err := bridge.clientFirst([]byte(first)); err != nil {
			return
		}
		if _, err := bridge.clientFinal(final, "SCRAM-SHA-256$4096:c2FsdA==$a2V5:a2V5"); err == nil {
			bound, _, _ := strings.Cut(final, ",")
			require.Contains(t, []string{attribute("c", []byte(binding+"ours")), attribute("c", []byte(notBinding))}, bound)
		}
	})
}
