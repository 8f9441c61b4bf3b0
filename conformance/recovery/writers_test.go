package recovery

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

// busy holds the flags under which flushes and evictions are under way at most moments.
var busy = []string{"--flush-interval", "50ms", "--resident-rows", "10"}

// writers commit transactions that each put one id into two hybrid tables and a plain one, and update a cold row.
// The plain table says which of them Postgres has kept.
type writers struct {
	t     *testing.T
	proxy *rig.Proxy
	stop  func()

	mu           sync.Mutex
	lastID       int
	acknowledged []string
	inLake       int
}

func startWriters(t *testing.T, proxy *rig.Proxy) *writers {
	c := reconnect(t, proxy)
	c.Must(`CREATE TABLE orders (id int PRIMARY KEY, touches int) USING hybrid;
		CREATE TABLE payments (id int PRIMARY KEY REFERENCES orders) USING hybrid; CREATE TABLE kept (id int)`)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	w := &writers{t: t, proxy: proxy, stop: func() { cancel(); running.Wait() }}
	t.Cleanup(w.stop)
	for _, mode := range []string{"log", "lake"} {
		running.Go(func() {
			_ = child.Poll(ctx, func() (bool, error) {
				if conn, err := pgconn.Connect(ctx, through(proxy)); err == nil {
					_ = child.Poll(ctx, func() (bool, error) { return false, w.commit(conn, mode) })
					_ = conn.Close(ctx)
				}
				return false, nil
			})
		})
	}
	w.awaitProgress()
	return w
}

func (w *writers) commit(conn *pgconn.PgConn, mode string) error {
	w.mu.Lock()
	w.lastID++
	id := w.lastID
	w.mu.Unlock()
	err := conn.Exec(w.t.Context(), fmt.Sprintf(`SET LOCAL hybrid.commit = '%s'; INSERT INTO orders VALUES (%d, 0); INSERT INTO payments VALUES (%[2]d);
		UPDATE orders SET touches = touches + 1 WHERE id = %d; INSERT INTO kept VALUES (%[2]d)`, mode, id, id/3)).Close()
	if err == nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.acknowledged = append(w.acknowledged, strconv.Itoa(id)); mode == "lake" {
			w.inLake++
		}
	}
	return err
}

// take returns the ids that were acknowledged since the last call.
func (w *writers) take() (ids []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	ids, w.acknowledged = w.acknowledged, nil
	return ids
}

// awaitProgress returns after some more commits in each mode.
func (w *writers) awaitProgress() {
	progress := func() (all, inLake int) {
		w.mu.Lock()
		defer w.mu.Unlock()
		return len(w.acknowledged), w.inLake
	}
	all, inLake := progress()
	require.NoError(w.t, w.proxy.Process.Await(w.t.Context(), func() bool {
		nowAll, nowInLake := progress()
		return nowInLake >= inLake+3 && nowAll-nowInLake >= all-inLake+20
	}))
}

// finish checks that the hybrid tables hold just what Postgres has kept, and that this includes what was acknowledged.
func (w *writers) finish() (kept []string) {
	w.awaitProgress()
	w.stop()
	kept = reconnect(w.t, w.proxy).Must("TABLE kept")
	require.Subset(w.t, kept, w.take(), "an acknowledged commit is lost")
	requireRows(w.t, w.proxy, "orders", kept)
	requireRows(w.t, w.proxy, "payments", kept)
	return kept
}
