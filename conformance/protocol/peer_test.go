package protocol

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/require"
)

// patience turns a hang into a failure. It is no measure of speed.
const patience = 2 * time.Minute

// A peer is a client that has logged in, and then sends and receives bare messages.
type peer struct {
	*pgconn.HijackedConn
	t *testing.T
}

func newPeer(t *testing.T, url string) *peer {
	conn, err := pgconn.Connect(t.Context(), url)
	require.NoError(t, err)
	hijacked, err := conn.Hijack()
	require.NoError(t, err)
	t.Cleanup(func() { _ = hijacked.Conn.Close() })
	require.NoError(t, hijacked.Conn.SetDeadline(time.Now().Add(patience)))
	return &peer{hijacked, t}
}

// play returns the responses, a line for each.
func (p *peer) play(e exchange) string {
	for _, message := range e.messages {
		p.Frontend.Send(message)
	}
	require.NoError(p.t, p.Frontend.Flush())
	var trace strings.Builder
	for awaited := e.awaited; len(awaited) > 0; {
		message, err := p.Frontend.Receive()
		require.NoError(p.t, err, "line %d, waiting for %s after:\n%s", e.line, awaited, &trace)
		name, text := p.describe(message)
		fmt.Fprintln(&trace, name, text)
		if name == awaited[0] {
			awaited = awaited[1:]
			continue
		}
		require.False(p.t, name == "Z" || len(name) > 1, "line %d, waiting for %s:\n%s", e.line, awaited, &trace)
	}
	return trace.String()
}

// describe names a message by its type byte, or an error by its SQLSTATE. It leaves out what two servers may differ in.
func (p *peer) describe(message pgproto3.BackendMessage) (name, text string) {
	switch m := message.(type) {
	case *pgproto3.ErrorResponse:
		return m.Code, fmt.Sprintf("%s %q at %d, %q, %q", m.Severity, m.Message, m.Position, m.Detail, m.ConstraintName)
	case *pgproto3.NoticeResponse:
		return "N", fmt.Sprintf("%s %s %q", m.Severity, m.Code, m.Message)
	case *pgproto3.NotificationResponse:
		m.PID -= p.PID
	case *pgproto3.ReadyForQuery:
		p.TxStatus = m.TxStatus
	case *pgproto3.RowDescription:
		for _, field := range m.Fields {
			field.TableOID = min(field.TableOID, 1)
			text += fmt.Sprintf("%q%v ", field.Name, []any{field.TableOID, field.TableAttributeNumber, field.DataTypeOID, field.TypeModifier, field.Format})
		}
		return "T", text
	}
	encoded, err := message.Encode(nil)
	require.NoError(p.t, err)
	return string(encoded[:1]), fmt.Sprintf("%q", encoded[5:])
}
