package rig

import (
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"
)

// A Placement says where rows are when each statement begins.
type Placement string

// The placements.
const (
	AllResident     Placement = "resident"
	FlushEachCommit Placement = "flushed"
	EvictEachCommit Placement = "evicted"
)

// Placements lists them all.
var Placements = []Placement{AllResident, FlushEachCommit, EvictEachCommit}

// NoFlushing holds the flags under which rows move only when a test says so.
var NoFlushing = []string{"--flush-interval", "1h"}

// A Replay plays steps on plain Postgres and through a proxy, where every table is hybrid.
type Replay struct {
	Oracle, Proxy string
	Placement     Placement
	Extended      bool
}

// NewReplay makes the two databases.
func NewReplay(t testing.TB, proxy *Proxy, placement Placement) Replay {
	t.Helper()
	return Replay{Oracle: Oracle(t), Proxy: proxy.URL(proxy.Site.Database(t), AllHybrid), Placement: placement}
}

var (
	onlyReads  = regexp.MustCompile(`(?is)^(select|with|table)\b[^;]*;?$`)
	hasEffects = regexp.MustCompile(`(?i)\b(insert|update|delete|into|share|nextval|setval|set_config)\b`)
)

// Play fails the test at the first step whose outcomes differ. It tries each plain SELECT on the engine too, where
// the only other right answer is a refusal.
func (r Replay) Play(t T, steps []Step) {
	t.Helper()
	type pair struct{ oracle, proxy *Conn }
	sessions, mover := map[string]pair{}, Connect(t, r.Proxy)
	for _, step := range steps {
		if sessions[step.Session].proxy == nil {
			sessions[step.Session] = pair{Connect(t, r.Oracle), Connect(t, r.Proxy)}
		}
		session, ordered := sessions[step.Session], Ordered(step.SQL)
		got := session.proxy.Play(step, r.Extended)
		want := got
		if !step.ProxyOnly {
			want = session.oracle.Play(step, r.Extended)
		}
		require.Equal(t, step.MustFail, want.Err != nil, "line %d: %s\n%s", step.Line, step.SQL, want)
		require.Equal(t, want.Trace(ordered), got.Trace(ordered), "line %d: %s\n%s", step.Line, step.SQL, got)

		if onlyReads.MatchString(step.SQL) && !hasEffects.MatchString(step.SQL) && !step.ProxyOnly && got.Status != 'E' {
			if got := session.proxy.OnLake(step, r.Extended); got.Code() != "0A000" {
				require.Equal(t, want.Trace(ordered), got.Trace(ordered), "line %d, on the lake: %s\n%s", step.Line, step.SQL, got)
			}
		}
		idle := true
		for _, session := range sessions {
			idle = idle && session.proxy.TxStatus() == 'I'
		}
		switch {
		case r.Placement == EvictEachCommit && idle:
			mover.Must("CALL hybrid.evict()")
		case r.Placement != AllResident && got.Status == 'I':
			mover.Must("CALL hybrid.flush()")
		}
	}
}

// OnLake plays a step with hybrid.route = 'lake', and leaves the session as it was.
func (c *Conn) OnLake(step Step, extended bool) Outcome {
	c.t.Helper()
	begin, end := "BEGIN", "ROLLBACK"
	if c.TxStatus() == 'T' {
		begin, end = "SAVEPOINT on_lake", "ROLLBACK TO on_lake; RELEASE on_lake"
	}
	c.Must(begin + "; SET LOCAL hybrid.route = 'lake'")
	outcome := c.Play(step, extended)
	c.Must(end)
	outcome.Status = c.TxStatus()
	return outcome
}
