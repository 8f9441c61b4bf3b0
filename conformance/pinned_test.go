package conformance

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

// pins are the ways to hold Postgres's horizon back.
var pins = map[string]string{
	"old snapshot": "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT count(*) FROM t",
	"open writer":  "BEGIN; INSERT INTO t (note) VALUES ('open')",
}

const (
	createQueue = "CREATE TABLE t (id bigserial PRIMARY KEY, code uuid UNIQUE DEFAULT gen_random_uuid(), note text) USING hybrid"
	inStore     = "relnamespace = 'hybrid_store'::regnamespace AND "
	isLog       = inStore + "relname ~ '^log_'"
	deadInLog   = "SELECT sum(pg_stat_get_dead_tuples(oid) + pg_stat_get_tuples_updated(oid) + pg_stat_get_tuples_deleted(oid)) FROM pg_class WHERE " + isLog
)

func bytesOf(tables string) string {
	return "(SELECT coalesce(sum(pg_total_relation_size(oid)), 0) FROM pg_class WHERE relkind = 'r' AND " + tables + ")"
}

func TestTheLogStaysSmallBesideAnOpenTransaction(t *testing.T) {
	t.Parallel()
	proxy := rig.NewSite(t, rig.Embedded).Start(t, "--resident-rows", "-1")
	for name, pin := range pins {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := proxy.Fresh(t)
			c.Must(createQueue)
			pinner := c.Again()
			pinner.Must(pin)
			const fill, segmentBytes, rows = "INSERT INTO t (note) SELECT repeat('x', 1800) FROM generate_series(1, %d)", 16 << 20, 8500
			for range 2 {
				segment := c.Int("SELECT last_value FROM hybrid_store.current_segment")
				c.Must(fill, rows)
				c.Await("SELECT last_value <> %d FROM hybrid_store.current_segment", segment)
			}
			c.Await("SELECT %s < %d", bytesOf(isLog), segmentBytes*3/2) // A writer keeps the segment that it wrote to.
			require.Zero(t, c.Int("SELECT pending_changes FROM hybrid.tables"))
			pinner.Must("COMMIT")
			c.Await("SELECT %s < %d", bytesOf(isLog), segmentBytes/2)
			require.Zero(t, c.Int(deadInLog))
			require.Equal(t, 2*rows+strings.Count(pin, "INSERT"), c.Int("SET hybrid.route = 'lake'; SELECT count(*) FROM t"))
		})
	}
}

// A queue is a server of its own under steady inserts.
type queue struct {
	*rig.Conn
	name     string
	proxy    *rig.Proxy
	pinner   *rig.Conn
	inserted atomic.Int64
	// counts and lags have an entry for each tick.
	counts []int64
	lags   []int
}

func newQueue(b *testing.B, name string) *queue {
	q := &queue{name: name, proxy: rig.NewSite(b, rig.Embedded, map[string]string{"fsync": "on"}).Start(b, "--resident-rows", "100000")}
	q.Conn = q.proxy.Fresh(b)
	q.Must(createQueue + "; INSERT INTO t (note) SELECT 'first' FROM generate_series(1, 100000)")
	q.Must("CALL hybrid.evict()")
	if q.pinner = q.Again(); pins[name] != "" {
		q.pinner.Must(pins[name])
	}
	return q
}

func (q *queue) sizes() string {
	var parts []string
	for _, part := range [][2]string{
		{"log", isLog}, {"head", "relname = 't'"}, {"stubs", inStore + "relname ~ '^stubs_'"}, {"bookkeeping", inStore + "relname !~ '^(log|stubs)_'"},
	} {
		parts = append(parts, fmt.Sprintf("%s %.1f MB", part[0], float64(q.Int("SELECT "+bytesOf(part[1])))/1e6))
	}
	return strings.Join(parts, ", ") + ", " + q.Value("SELECT pg_stat_get_dead_tuples('t'::regclass) || ' dead rows in the head'")
}

// BenchmarkOpenTransactions runs three servers side by side, two of them pinned, each with clients that insert as fast as they can.
func BenchmarkOpenTransactions(b *testing.B) {
	const clients, tick = 4, 1100 * time.Millisecond // The tick is out of step with the flush.
	ticks := int(rig.Size(20*time.Second, 10*time.Minute)/tick) + 1
	queues := []*queue{newQueue(b, "unpinned"), newQueue(b, "old snapshot"), newQueue(b, "open writer")}
	var (
		over    atomic.Bool
		running sync.WaitGroup
	)
	for _, q := range queues {
		for range clients {
			c := q.Again()
			running.Go(func() {
				for !over.Load() && assert.Nil(b, c.Run("INSERT INTO t (note) VALUES (repeat('x', 100))").Err) {
					q.inserted.Add(1)
				}
			})
		}
	}
	for range ticks {
		time.Sleep(tick)
		for _, q := range queues {
			q.counts = append(q.counts, q.inserted.Load())
			q.lags = append(q.lags, q.Int("SELECT (extract(epoch FROM lag) * 1000)::int FROM hybrid.tables"))
		}
	}
	over.Store(true)
	running.Wait()

	since := func(q *queue, first int) float64 { return float64(q.counts[ticks-1] - q.counts[first]) }
	for _, q := range queues {
		metric, lastTenth := strings.ReplaceAll(q.name, " ", "-"), ticks*9/10
		b.ReportMetric(since(q, 0)/since(queues[0], 0), metric+"/unpinned")
		b.ReportMetric(since(q, lastTenth)/since(queues[0], lastTenth), metric+"-last-tenth/unpinned")
		early, late := slices.Sorted(slices.Values(q.lags[:ticks/2])), slices.Sorted(slices.Values(q.lags[ticks/2:]))
		fmt.Printf("%s: %d inserts; lag by half, median %d and %d ms, most %d and %d ms; %d dead rows in the log\n  at the end: %s\n",
			q.name, q.inserted.Load(), early[len(early)/2], late[len(late)/2], slices.Max(early), slices.Max(late), q.Int(deadInLog), q.sizes())
		q.pinner.Must("COMMIT")
	}
	for _, q := range queues {
		q.Await("SELECT %s < 1e6 AND pg_stat_get_dead_tuples('t'::regclass) < 25000", bytesOf(isLog))
		fmt.Printf("%s\n  afterwards, by itself: %s\n", q.name, q.sizes())
		q.Must("CALL hybrid.evict()")
		fmt.Printf("  after hybrid.evict(): %s\n", q.sizes())
	}
}
