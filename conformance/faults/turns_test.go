package faults

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// noRetries lets each fault through to our own code.
var noRetries = append([]string{"AWS_MAX_ATTEMPTS=1"}, rig.NoFlushing...)

func dropRequest(http.ResponseWriter, *http.Request, http.Handler) { panic(http.ErrAbortHandler) }

// sendHalf lets the server act, and sends half of a reply that has a body, or nothing of one that has none.
func sendHalf(reply http.ResponseWriter, request *http.Request, server http.Handler) {
	whole := httptest.NewRecorder()
	server.ServeHTTP(whole, request)
	if body := whole.Body.Bytes(); len(body) > 0 {
		for name, values := range whole.Header() {
			reply.Header()[name] = values
		}
		reply.WriteHeader(whole.Code)
		_, _ = reply.Write(body[:len(body)/2])
		_ = http.NewResponseController(reply).Flush()
	}
}

func loseReply(reply http.ResponseWriter, request *http.Request, server http.Handler) {
	sendHalf(reply, request, server)
	panic(http.ErrAbortHandler)
}

// A job is work that calls the warehouse. A statement has %s for the table, unless the plain one has no part in it.
type job struct {
	name string
	// before is run with no fault, by an earlier proxy.
	before, statements []string
}

const (
	change = "UPDATE %s SET v = v + 1 WHERE id IN (1, 300); DELETE FROM %[1]s WHERE id = (SELECT max(id) FROM plain WHERE id < 600)"
	flush  = "CALL hybrid.flush()"
	stage  = "CREATE TABLE stage AS SELECT max(id) + 1 AS id, 0 AS v, 'loaded' AS note FROM plain; INSERT INTO plain TABLE stage"
)

var (
	flushing = job{"flush", []string{change}, []string{flush}}
	scanning = job{"scan with a tail", []string{change}, []string{"SET LOCAL hybrid.route = 'lake'; SELECT count(*), sum(v), max(note) FROM %s"}}
	cleaning = job{"clean-up", []string{change, "CALL hybrid.compact()"}, nil}
	jobs     = []job{
		flushing, scanning, cleaning,
		{"lake commit", nil, []string{"SET LOCAL hybrid.commit = 'lake'; UPDATE %s SET v = v + 1 WHERE id = 2"}},
		{"cold read", nil, []string{"SELECT * FROM %s WHERE id IN (1, 150, 600)"}},
		{"compaction", []string{change, flush}, []string{"CALL hybrid.compact()"}},
		{"bulk load", []string{stage}, []string{"CALL hybrid.load('t', 'stage', 'rejects'); DROP TABLE stage, rejects", flush}},
		{"rewrite by DDL", nil, []string{"ALTER TABLE %s ALTER v TYPE int USING v + 1", flush}},
	}
)

// TestEachCallToTheWarehouseFailsInTurn runs each job again and again, on a new proxy with empty caches. It fails the
// job's first call, then its second, and so on until there are no more. A quick run fails just one of each job's.
func TestEachCallToTheWarehouseFailsInTurn(t *testing.T) {
	testenv.S3(t).Setenv(t)
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		site, jobs := newS3Site(t), jobs
		if engine == rig.Trino { // The others make the same calls on either engine.
			site.AddTrino(t, "--s3-endpoint", site.bucket.Endpoint)
			jobs = rig.Size([]job{flushing}, []job{flushing, scanning})
		}
		r := succession{s3Site: site, proxy: site.start(t, noRetries...)}
		newTwins(t, r.proxy)
		faults := []rig.Fault{dropRequest, loseReply}
		for i, job := range jobs {
			if !rig.Long() {
				require.True(t, r.failCall(t, job, 5, faults[i%2]), job.name)
				continue
			}
			call := int64(1)
			for r.failCall(t, job, call, dropRequest) && r.failCall(t, job, call, loseReply) {
				call++
			}
			require.Greater(t, call, int64(5), job.name)
			t.Logf("%s: each of %d calls failed in both ways", job.name, call-1)
		}
		require.NoError(t, r.proxy.Process.Stop())
		twinsAt(t, site.start(t)).requireWhole()
		site.Verify(t, true, "--s3-endpoint", site.bucket.Endpoint)
	})
}

// A succession is a site's proxies, each of which runs one job and prepares the next.
type succession struct {
	s3Site
	proxy *rig.Proxy
}

// failCall runs a job once, and reports whether it made that many calls.
func (s *succession) failCall(t *testing.T, job job, call int64, fault rig.Fault) bool {
	twinsAt(t, s.proxy).prepare(job)
	require.NoError(t, s.proxy.Process.Stop())
	direct, flags := rig.Connect(t, s.Postgres), noRetries
	defer direct.Close()
	// Until the fault is set the proxy gets no lease, or its look for work to compact would fill the caches unseen.
	direct.Must("BEGIN; SELECT FROM hybrid_store.ledger FOR UPDATE")
	if job.name == cleaning.name { // The lock holds the first round back until the fault is set.
		direct.Must("SELECT FROM hybrid_catalog.collection FOR UPDATE")
		flags = append([]string{"--retention", "1s"}, flags...)
	}
	s.proxy = s.start(t, flags...)
	c := twinsAt(t, s.proxy)
	defer c.Close()

	var calls atomic.Int64
	s.bucket.SetFault(func(reply http.ResponseWriter, request *http.Request, server http.Handler) {
		if calls.Add(1) == call {
			fault(reply, request, server)
		} else {
			server.ServeHTTP(reply, request)
		}
	})
	direct.Must("COMMIT")
	if job.name == cleaning.name {
		for range 2 { // The start of the second round shows that the first has ended.
			direct.Await("SELECT started_at > '%s' FROM hybrid_catalog.collection", direct.Value("SELECT started_at FROM hybrid_catalog.collection"))
		}
	}
	for _, sql := range job.statements {
		got := c.Run(strings.ReplaceAll(sql, "%s", "t"))
		if got.Err != nil {
			require.GreaterOrEqual(t, calls.Load(), call, "%s failed before its call %d did: %s", job.name, call, got)
			require.Regexp(t, "^58", got.Code(), "%s, call %d: %s", job.name, call, got)
			got = c.Run(strings.ReplaceAll(sql, "%s", "t"))
		}
		if require.Nil(t, got.Err, "%s, call %d: %s", job.name, call, got); strings.Contains(sql, "%s") {
			c.matches(sql, got)
		}
	}
	s.bucket.SetFault(nil)
	c.same("SELECT * FROM %s")
	return calls.Load() >= call
}

func (c twins) prepare(job job) {
	defer c.Close()
	c.Must("CALL hybrid.evict()")
	c.Must("CALL hybrid.compact()")
	for _, sql := range job.before {
		if strings.Contains(sql, "%s") {
			c.same(sql)
		} else {
			c.Must(sql)
		}
	}
}
