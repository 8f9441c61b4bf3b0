package faults

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

func refuse(reply http.ResponseWriter, status int, code string) {
	reply.WriteHeader(status)
	_, _ = fmt.Fprintf(reply, "<Error><Code>%s</Code><Message>a test's fault</Message></Error>", code)
}

func TestSlowRepliesAnd503s(t *testing.T) {
	t.Parallel()
	site := newS3Site(t)
	c := newTwins(t, site.start(t, "--flush-interval", "50ms", "--resident-rows", "0", "--retention", "1s"))
	var (
		drawing sync.Mutex
		random  = rand.New(rand.NewPCG(1, 1))
		refused atomic.Int64
	)
	site.bucket.SetFault(func(reply http.ResponseWriter, request *http.Request, server http.Handler) {
		drawing.Lock()
		delay, busy := time.Duration(random.IntN(1<<random.IntN(9)))*time.Millisecond, random.IntN(8) == 0
		drawing.Unlock()
		if time.Sleep(delay); busy {
			refused.Add(1)
			refuse(reply, http.StatusServiceUnavailable, "SlowDown")
		} else {
			server.ServeHTTP(reply, request)
		}
	})
	for round := 1; refused.Load() < rig.Size[int64](8, 100); round++ {
		sql := fmt.Sprintf("SET LOCAL hybrid.commit = 'lake'; UPDATE %%s SET v = v + 1 WHERE id %%%% 100 = %d RETURNING *", round%100)
		if got := c.Run(fmt.Sprintf(sql, "t")); got.Err == nil {
			c.matches(sql, got)
		} else {
			require.Contains(t, got.Err.Message, "SlowDown")
		}
	}
	site.bucket.SetFault(nil)
	c.requireWhole()
}

// A connection that is neither closed nor served is what a lost network looks like.
func TestAReplyThatStopsIsGivenUp(t *testing.T) {
	t.Parallel()
	for name, begin := range map[string]rig.Fault{"before it begins": func(http.ResponseWriter, *http.Request, http.Handler) {}, "half way": sendHalf} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := newS3Site(t)
			first := site.start(t, rig.NoFlushing...)
			newTwins(t, first).same(change)
			require.NoError(t, first.Process.Stop())
			var stalled atomic.Bool
			site.bucket.SetFault(func(reply http.ResponseWriter, request *http.Request, server http.Handler) {
				if request.Header.Get("Range") == "" || stalled.Swap(true) {
					server.ServeHTTP(reply, request)
					return
				}
				begin(reply, request, server)
				<-request.Context().Done()
			})
			twinsAt(t, site.start(t)).requireWhole()
			require.True(t, stalled.Load())
		})
	}
}

// outlastFullDisk checks what must hold while nothing can be written, and once there is room again.
func outlastFullDisk(t *testing.T, c twins, setFull func(bool), complaint string) {
	setFull(true)
	const insert = "SET LOCAL hybrid.commit = 'lake'; INSERT INTO %s SELECT n, 0, md5(n::text) FROM generate_series(1001, 1100) n"
	waiter := c.Again()
	acknowledged := make(chan rig.Outcome, 1)
	go func() { acknowledged <- waiter.Run(fmt.Sprintf(insert, "t")) }()
	c.Await("SELECT count(*) > 0 FROM hybrid.sagas WHERE attempts > 1")
	require.Contains(t, c.Fails("58000", flush).Message, complaint)
	c.requireInLake()
	c.same(change)
	c.same("SELECT * FROM %s WHERE id IN (1, 2, 600)")
	require.Empty(t, acknowledged, "a lake commit was acknowledged before it was in the lake")

	setFull(false)
	c.matches(insert, <-acknowledged)
	c.requireInLake()
	c.requireWhole()
}

func TestFullBucket(t *testing.T) {
	t.Parallel()
	site := newS3Site(t)
	c := newTwins(t, site.start(t, "--flush-interval", "50ms"))
	var full atomic.Bool
	site.bucket.SetFault(func(reply http.ResponseWriter, request *http.Request, server http.Handler) {
		if request.Method == http.MethodPut && full.Load() {
			refuse(reply, http.StatusInsufficientStorage, "StorageFull")
		} else {
			server.ServeHTTP(reply, request)
		}
	})
	outlastFullDisk(t, c, full.Store, "StorageFull")
}
