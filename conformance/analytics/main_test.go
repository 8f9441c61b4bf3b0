package analytics

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// A study is the same tables on plain Postgres and in a site, which each engine reads in turn.
type study struct {
	site     *rig.Site
	embedded *rig.Proxy
	database string
	// oracle is plain Postgres, and owner goes through the embedded engine's proxy.
	oracle, owner *rig.Conn
}

// newStudy makes two empty databases, with options as in CREATE DATABASE. Tables are hybrid unless made USING heap.
func newStudy(t testing.TB, options ...string) *study {
	s := &study{site: rig.NewSite(t, rig.Embedded)}
	s.embedded = s.site.Start(t, rig.NoFlushing...)
	s.database = s.site.Database(t, options...)
	plain := &rig.Site{Postgres: testenv.Postgres(t)}
	s.oracle = rig.Connect(t, plain.Direct(plain.Database(t, options...), "jit=off"))
	s.oracle.Must("CREATE ACCESS METHOD hybrid TYPE TABLE HANDLER heap_tableam_handler")
	s.owner = rig.Connect(t, s.embedded.URL(s.database, rig.AllHybrid))
	return s
}

// coldStudy returns a study of the tables that a script makes.
func coldStudy(t testing.TB, script string, options ...string) *study {
	s := newStudy(t, options...)
	s.both(script)
	s.evict(t)
	return s
}

func (s *study) both(sql string) {
	s.oracle.Must(sql)
	s.owner.Must(sql)
}

func (s *study) evict(t testing.TB) {
	s.oracle.Must("ANALYZE")
	s.owner.Must("CALL hybrid.evict()")
	require.Empty(t, s.owner.Must("SELECT table_name FROM hybrid.tables WHERE resident_rows > 0"), "tables with resident rows")
}

// A reader sends each statement to Postgres and through a proxy.
type reader struct {
	*testing.T
	engine        rig.Engine
	server        *rig.Proxy
	oracle, proxy *rig.Conn
	// answers, if set, keeps Postgres's outcomes for another engine's reader.
	answers map[string]rig.Outcome
}

// eachEngine runs a subtest for each engine, with hybrid.route = 'lake'.
func (s *study) eachEngine(t *testing.T, test func(*reader)) {
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		server := s.embedded
		if engine == rig.Trino {
			s.site.AddTrino(t)
			server = s.site.Start(t, rig.NoFlushing...)
		}
		proxy := rig.Connect(t, server.URL(s.database, "hybrid.route=lake", "client_min_messages=debug1"))
		test(&reader{T: t, engine: engine, server: server, oracle: rig.Connect(t, s.oracle.URL), proxy: proxy})
	})
}

// again returns a reader with new sessions, for a subtest.
func (r *reader) again(t *testing.T) *reader {
	return &reader{T: t, engine: r.engine, server: r.server, oracle: rig.Connect(t, r.oracle.URL), proxy: rig.Connect(t, r.proxy.URL)}
}

func (r *reader) both(sql string) {
	r.Helper()
	r.oracle.Must(sql)
	r.proxy.Must(sql)
}

func (r *reader) route(name string) { r.proxy.Must("SET hybrid.route = " + name) }

// A route is where a statement's rows came from.
type route string

const (
	onEngine route = "on the engine"
	// inPart says that Postgres joined or aggregated what the engine gave it.
	inPart     route = "on the engine in part"
	onPostgres route = "on Postgres"
	// givenUp says that the engine was asked and did not serve.
	givenUp route = "given up by the engine"
	refused route = "refused"
)

// play returns a step's outcome through the proxy, and whether the engine gave up on it.
func (r *reader) play(step rig.Step) (outcome rig.Outcome, gaveUp bool) {
	r.proxy.Notices = nil
	outcome = r.proxy.Play(step, false)
	return outcome, slices.ContainsFunc(r.proxy.Notices, func(notice string) bool { return strings.HasSuffix(notice, "Postgres runs this query") })
}

// answer returns Postgres's outcome.
func (r *reader) answer(step rig.Step) rig.Outcome {
	outcome, known := r.answers[step.SQL]
	if !known {
		if outcome = r.oracle.Play(step, false); r.answers != nil {
			r.answers[step.SQL] = outcome
		}
	}
	return outcome
}

// compare checks that a step gives Postgres's outcome, which it returns.
func (r *reader) compare(step rig.Step, got rig.Outcome) rig.Outcome {
	r.Helper()
	want, ordered := r.answer(step), rig.Ordered(step.SQL)
	assert.Equal(r, step.MustFail, want.Err != nil, "%s\n%.1000s", step.SQL, want)
	wanted, given := strings.Split(want.Trace(ordered), "\n"), strings.Split(got.Trace(ordered), "\n")
	for i := range wanted {
		if i >= len(given) || wanted[i] != given[i] {
			r.Errorf("%s\nline %d of %d is %q on Postgres, and the proxy gives %q (%v)", step.SQL, i, len(wanted), wanted[i], given[i:min(i+1, len(given))], got.Err)
			break
		}
	}
	return want
}

// same checks that a statement gives Postgres's outcome, and that the engine does not give up on it.
func (r *reader) same(sql string, parameters ...string) rig.Outcome {
	r.Helper()
	step := rig.Step{SQL: sql, Parameters: parameters}
	got, gaveUp := r.play(step)
	assert.False(r, gaveUp, "the engine gave up on %s", sql)
	return r.compare(step, got)
}

// tryLake checks a query on the lake, or under auto if the lake refuses it, and says how the lake took it.
func (r *reader) tryLake(sql string) (route, rig.Outcome) {
	r.Helper()
	step, took := rig.Step{SQL: sql}, onEngine
	got, gaveUp := r.play(step)
	if gaveUp {
		took = givenUp
	} else if got.Code() == "0A000" {
		r.route("auto")
		got, _ = r.play(step)
		r.route("lake")
		took = refused
	}
	return took, r.compare(step, got)
}

// explain returns the route that EXPLAIN shows, and all its lines.
func (r *reader) explain(sql string, parameters ...string) (route, string) {
	r.Helper()
	outcome := r.proxy.Play(rig.Step{SQL: "EXPLAIN " + sql, Parameters: parameters}, false)
	require.Nil(r, outcome.Err, "%s\n%s", sql, outcome)
	switch plan := strings.Join(outcome.Rows(), "\n"); {
	case !strings.HasPrefix(plan, "Route: lake"):
		return onPostgres, plan
	case strings.Contains(plan, "is left to Postgres"):
		return inPart, plan
	default:
		return onEngine, plan
	}
}

// sameBy is same, for a statement that must take that route.
func (r *reader) sameBy(want route, sql string, parameters ...string) rig.Outcome {
	r.Helper()
	took, plan := r.explain(sql, parameters...)
	assert.Equal(r, want, took, "%s\n%.1500s", sql, plan)
	return r.same(sql, parameters...)
}

// script plays a file's statements. The engine may give up on none.
func (r *reader) script(path string) {
	r.Helper()
	for _, step := range rig.ReadScript(r, path) {
		got, gaveUp := r.play(step)
		assert.False(r, gaveUp, "the engine gave up on %s", step.SQL)
		r.compare(step, got)
	}
}

func readFile(t testing.TB, path string) string {
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}
