package protocol

import (
	"encoding/binary"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

func TestLimits(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Embedded)
	proxy := site.Start(t)
	bystander := cold.open(t, proxy)
	bystander.Must("CREATE TABLE plain USING heap AS SELECT 1 AS id")
	conn := bystander.Again()
	refused := func(t *testing.T, code, words, sql string) {
		t.Helper()
		outcomes := []rig.Outcome{conn.Run(sql), conn.RunBound(sql, false), conn.Run("DELETE FROM tags; " + sql)}
		for _, outcome := range outcomes {
			require.Equal(t, code, outcome.Code(), outcome)
			require.Regexp(t, words, outcome.Err.Message)
		}
		require.Equal(t, "3", bystander.Value("SELECT count(*) FROM tags"))
	}

	t.Run("statement depth", func(t *testing.T) {
		sum := func(terms int) string { return "SELECT 1" + strings.Repeat("+1", terms-1) }
		require.Equal(t, "900", conn.Value(sum(900)+" FROM items WHERE id = 1"))
		require.Equal(t, "5", conn.Value("SELECT count(*) FROM items WHERE id = 0"+strings.Repeat(" OR id BETWEEN 1 AND 5", 2100)))
		require.Equal(t, "1500", conn.Value(sum(1500)+" FROM plain"))
		require.Contains(t, conn.Fails("54001", sum(64_000)).Message, "stack depth")
		refused(t, "54001", "limit of 2000 levels", sum(1500)+" FROM items")
		// In the extended protocol Postgres sees the text first, and has a limit of its own.
		for _, sql := range []string{
			sum(64_000),
			"SELECT " + strings.Repeat("(", 100) + "1" + strings.Repeat(strings.Repeat("+1", 640)+")", 100),
			"SELECT 1" + strings.Repeat("+items.and", 64_000),
			"SELECT E''\n'\\''" + strings.Repeat("+1", 64_000),
		} {
			refused(t, "54001", "limit of 2000 levels|stack depth", sql+" FROM items")
		}
	})
	t.Run("statement length", func(t *testing.T) {
		text := strings.Repeat("x", 17<<20)
		require.Equal(t, "f", conn.Value("SELECT '"+text+"' = '' FROM plain"))
		require.Equal(t, []string{"0"}, conn.RunBound("SELECT count(*) FROM items WHERE id = length($1)", false, text).Rows())
		require.Contains(t, conn.Fails("54000", "SELECT '"+text+"' = '' FROM items").Message, "limit of 16777216 bytes")
	})
	t.Run("nonstandard strings", func(t *testing.T) {
		conn.Fails("0A000", `SET standard_conforming_strings = off; SELECT 'a\' FROM items`)
		conn.Must("SET standard_conforming_strings = off")
		defer conn.Must("RESET standard_conforming_strings")
		require.Equal(t, "it's", conn.Value(`SELECT 'it\'s' FROM plain`))
		refused(t, "0A000", "standard_conforming_strings", `SELECT 'it\'s' FROM items WHERE name <> 'x'`)
		refused(t, "0A000", "standard_conforming_strings", `COPY items TO STDOUT (NULL '\'')`)
	})
	t.Run("unreadable statements", func(t *testing.T) {
		// No statement of the parser's own version is beyond it.
		if unreadable, known := map[int]string{
			15: "SELECT system_user FROM (SELECT id FROM items) AS named (system_user)",
			18: "DELETE FROM items RETURNING WITH (OLD AS was) was.id",
		}[conn.Major()]; known {
			refused(t, "0A000", "cannot read this statement", unreadable)
		}
		refused(t, "42601", "syntax error", "SELECT FROM items WHERE")
		conn.Must("SET client_encoding = 'EUC_TW'")
		defer conn.Must("RESET client_encoding")
		require.Equal(t, "\xc4\xa1", conn.Value("SELECT '\xc4\xa1' FROM plain"))
		refused(t, "0A000", "encoding", "COPY items TO STDOUT /* \xc4\xa1 */")
	})
	t.Run("message size", func(t *testing.T) {
		p := newPeer(t, conn.URL)
		_, err := p.Conn.Write(append(binary.BigEndian.AppendUint32([]byte{'Q'}, 512<<20+5), make([]byte, 1<<20)...))
		require.NoError(t, err)
		require.Contains(t, p.play(exchange{awaited: []string{"54000"}}), "limit of 536870912")
		require.Equal(t, "08P01", firstError(t, proxy, binary.BigEndian.AppendUint64(nil, 10_001<<32)).Code)
	})
	t.Run("clients", func(t *testing.T) {
		url := site.Start(t, "--max-clients", "2").URL("postgres")
		require.Equal(t, "28P01", refusal(t, rig.As(url, "postgres", "wrong")).Code)
		first, second := rig.Connect(t, url), rig.Connect(t, url)
		require.Equal(t, "hybridproxy has reached its limit of 2 clients", refusal(t, url).Message)

		outcome := first.Background("SELECT pg_sleep(3600)")
		second.Await("SELECT count(*) = 1 FROM pg_stat_activity WHERE pid = %d AND wait_event = 'PgSleep'", first.PID())
		require.NoError(t, first.CancelRequest(t.Context()))
		require.Equal(t, "57014", outcome().Code())
		first.Close()
		require.NoError(t, child.Poll(t.Context(), func() (bool, error) { return rig.Login(url) == nil, nil }))
	})
	t.Run("login time", func(t *testing.T) {
		proxy := site.Start(t, "--login-timeout", "200ms")
		startup, err := (&pgproto3.StartupMessage{ProtocolVersion: pgproto3.ProtocolVersion30, Parameters: map[string]string{"user": "postgres"}}).Encode(nil)
		require.NoError(t, err)
		for _, sent := range [][]byte{nil, startup[:10], startup} {
			require.Equal(t, "the login took longer than hybridproxy's limit of 200ms", firstError(t, proxy, sent).Message)
		}
	})
	require.Equal(t, "5", bystander.Value("SELECT count(*) FROM items"))
}

// firstError connects, sends some bytes and no more, and returns the error that comes of it.
func firstError(t *testing.T, proxy *rig.Proxy, sent []byte) *pgproto3.ErrorResponse {
	conn, err := net.Dial("tcp", proxy.Address)
	require.NoError(t, err)
	defer conn.Close()
	require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = conn.Write(sent)
	require.NoError(t, err)
	for frontend := pgproto3.NewFrontend(conn, conn); ; {
		message, err := frontend.Receive()
		require.NoError(t, err)
		if failure, ok := message.(*pgproto3.ErrorResponse); ok {
			return failure
		}
	}
}
