package protocol

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

func TestCancel(t *testing.T) {
	t.Parallel()
	proxy := rig.NewSite(t, rig.Embedded).Start(t, rig.NoFlushing...)
	for _, placement := range placements {
		t.Run(placement.name, func(t *testing.T) {
			conn := placement.open(t, proxy)
			watcher := conn.Again()
			cancelWhen := func(state, sql string) {
				outcome := conn.Background(sql)
				watcher.Await("SELECT count(*) = 1 FROM pg_stat_activity WHERE pid = %d AND %s", conn.PID(), state)
				require.NoError(t, conn.CancelRequest(t.Context()))
				require.Equal(t, "57014", outcome().Code())
				require.Equal(t, "5", conn.Value("SELECT count(*) FROM items"))
			}
			cancelWhen("wait_event = 'PgSleep' AND query ~ '3600'", "SELECT pg_sleep(3600), count(*) FROM items")
			cancelWhen("wait_event = 'PgSleep' AND query ~ '3600'", "DELETE FROM items WHERE id = 5; SELECT pg_sleep(3600)")

			// Between these statements the backend is idle, and Postgres by itself would ignore the request.
			for range 5 {
				cancelWhen("backend_xid IS NOT NULL", "DELETE FROM items WHERE id = 5;"+strings.Repeat("SELECT;", 2000)+"SELECT pg_sleep(3600)")
			}

			// A request that comes after its query never hits the next.
			for range 10 {
				conn.Must("SELECT count(*) FROM items")
				require.NoError(t, conn.CancelRequest(t.Context()))
				conn.Must("SELECT pg_sleep(0.01); SELECT name FROM items WHERE id = 1")
			}
		})
	}

	t.Run("wrong key", func(t *testing.T) {
		conn := cold.open(t, proxy)
		holder := conn.Again()
		holder.Must("SELECT pg_advisory_lock(1)")
		outcome := conn.Background("SELECT pg_advisory_lock(1); SELECT count(*) FROM items")
		holder.AwaitBlocked(conn)
		conn.SecretKey()[0]++
		require.NoError(t, conn.CancelRequest(t.Context()))
		holder.Close()
		require.Equal(t, []string{"5"}, outcome().Rows())
	})
}

func TestNotificationReachesIdleClient(t *testing.T) {
	t.Parallel()
	sender := cold.open(t, rig.NewSite(t, rig.Embedded).Start(t))
	listener := sender.Again()
	listener.Must("LISTEN news")
	sender.Must("SELECT pg_notify('news', name) FROM items WHERE id = 1")
	require.NoError(t, listener.WaitForNotification(t.Context()))
}
