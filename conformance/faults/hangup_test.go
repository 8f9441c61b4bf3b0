package faults

import (
	"net/http"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

// The warehouse answers nothing, so only the loss of the connection can end these waits.
func TestABackendThatWaitsEndsWithItsClientOrItsProxy(t *testing.T) {
	site, flags := newS3Site(t), []string{"--max-backlog", "100", "--backlog-wait", "1h"}
	first := site.start(t, flags...)
	c := newTwins(t, first)
	c.Must("CREATE TABLE written (id int) USING hybrid WITH (hybrid.commit = 'lake'); CREATE TABLE backlogged (id int) USING hybrid")
	c.Must("CALL hybrid.pause('backlogged')")
	c.Must("INSERT INTO backlogged SELECT generate_series(1, 101)")
	c.Await("SELECT pg_sequence_last_value('hybrid_store.backlogged') <> 0")
	first.Kill() // Its caches would answer for the warehouse.

	proxy, direct := site.start(t, flags...), rig.Connect(t, site.Postgres)
	site.bucket.SetFault(func(_ http.ResponseWriter, request *http.Request, _ http.Handler) {
		select {
		case <-request.Context().Done():
		case <-t.Context().Done():
		}
	})
	direct.Must("INSERT INTO written VALUES (0)")
	const sleeping, committed = "wait_event = 'PgSleep'", "state = 'idle' AND query LIKE '%written%'"
	waits := []struct{ sql, state string }{
		{"CALL hybrid.evict('written')", sleeping},
		{"SET LOCAL hybrid.route = 'lake'; SELECT sum(v) FROM t", sleeping},
		{"UPDATE t SET v = 0 WHERE id = 1", sleeping},
		{"BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT v FROM t WHERE id = 2", sleeping},
		{"INSERT INTO backlogged VALUES (0)", sleeping},
		{"INSERT INTO written VALUES (1)", committed},
	}
	begin := func(sql, state string, pipelined int) *rig.Conn {
		client := rig.Connect(t, proxy.URL("postgres"))
		client.Frontend().Send(&pgproto3.Query{String: sql})
		for range pipelined {
			client.Frontend().Send(&pgproto3.Query{String: "SELECT v FROM t WHERE id = 3"})
		}
		require.NoError(t, client.Frontend().Flush())
		direct.Await("SELECT %s FROM pg_stat_activity WHERE pid = %d", state, client.PID())
		return client
	}
	var survivors []*rig.Conn
	for _, wait := range waits {
		survivors = append(survivors, begin(wait.sql, wait.state, 0))
		for _, pipelined := range []int{0, 2} {
			t.Log(wait.sql, "and", pipelined, "more statements")
			client := begin(wait.sql, wait.state, pipelined)
			require.NoError(t, client.Conn().Close())
			direct.Await("SELECT count(*) = 0 FROM pg_stat_activity WHERE pid = %d", client.PID())
		}
	}
	proxy.Kill()
	for _, client := range survivors {
		direct.Await("SELECT count(*) = 0 FROM pg_stat_activity WHERE pid = %d", client.PID())
	}
}
