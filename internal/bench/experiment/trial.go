package experiment

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
)

// A trial is a measurement under way. Its first error ends its context, after which each step returns at once with a
// harmless value. So a measurement reads as its method, and checks no errors.
type trial struct {
	*lab
	*result.Measurement
	ctx   context.Context
	fail  context.CancelCauseFunc
	undo  undo
	proxy *proxy
	// profile starts the file names of the present run's profile.
	profile string
}

// ok takes note of an error, and reports whether the trial goes on.
func (t *trial) ok(err error) bool {
	if err != nil {
		t.fail(err)
	}
	return t.ctx.Err() == nil
}

// shared builds a fixture, unless a neighbouring measurement has. What it makes outlasts the trial.
func shared[T any](t *trial, name string, build func() T) T {
	if fixture, built := t.fixtures[name]; built {
		return fixture.(T)
	}
	t.say("  building %s", name)
	own := len(t.undo)
	fixture := build()
	t.keep(name, fixture, own)
	return fixture
}

// keep shares a fixture, and with it the trial's clean-up steps from that one on.
func (t *trial) keep(name string, fixture any, firstUndo int) {
	if t.ok(nil) {
		t.fixtures[name] = fixture
		t.fixtureUndo, t.undo = append(t.fixtureUndo, t.undo[firstUndo:]...), t.undo[:firstUndo]
	}
}

// scoped cleans up after work at once, and not when the trial ends.
func (t *trial) scoped(work func()) {
	outer := t.undo
	t.undo = nil
	work()
	t.undo.run()
	t.undo = outer
}

// clients returns the number that a method states, or fewer under --max-clients.
func (t *trial) clients(stated int) int {
	if note := fmt.Sprintf("%d clients, not %d", t.MaxClients, stated); t.MaxClients < stated && !slices.Contains(t.Reduced, note) {
		t.Reduced = append(t.Reduced, note)
	}
	return min(stated, t.MaxClients)
}

func planFor(clients int, duration time.Duration) load.Plan {
	return load.Plan{Clients: clients, WarmUp: duration / 5, Duration: duration}
}

// A contender is a case, and the way to take one sample of it.
type contender struct {
	result.Case
	run func() load.Sample
}

func contend(name string, x int, run func() load.Sample) *contender {
	return &contender{Case: result.Case{Name: name, X: float64(x)}, run: run}
}

// group starts a table of the report.
func (t *trial) group(title string, kind result.Kind, axis string) *result.Group {
	t.Groups = append(t.Groups, &result.Group{Title: title, Kind: kind, Axis: axis})
	return t.Groups[len(t.Groups)-1]
}

// compare runs the contenders in turns, each round starting one further on, so that a drift of the machine's speed
// falls on all alike.
func (t *trial) compare(group *result.Group, contenders ...*contender) {
	for round := range t.Repeats {
		for turn := range contenders {
			if !t.ok(nil) {
				return
			}
			c := contenders[(round+turn)%len(contenders)]
			label := group.Title + ": " + c.Name
			if group.Axis != "" {
				label += fmt.Sprintf(", %s %.0f", group.Axis, c.X)
			}
			t.profile = fmt.Sprintf("%s %s %d", t.Name, label, round+1)
			t.scoped(func() { c.Samples = append(c.Samples, c.run()) })
			if t.ok(nil) {
				t.say("  %s, run %d of %d: %s", label, round+1, t.Repeats, describe(c.Samples[round]))
			}
		}
	}
	for _, c := range contenders {
		group.Cases = append(group.Cases, &c.Case)
	}
}

func describe(s load.Sample) string {
	var parts []string
	note := func(applies bool, format string, args ...any) {
		if applies {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	note(s.Operations > 0, "%.1f/s", s.Rate())
	note(s.Latency.P50 > 0, "p50 %.2f ms, p99 %.2f ms", s.Latency.P50, s.Latency.P99)
	note(s.Latency.P50 == 0, "%.3f s", s.Seconds)
	note(s.ProxyPeakBytes > 0, "peak %d MB", s.ProxyPeakBytes/1e6)
	note(s.ProxyCPUSeconds > 0, "proxy CPU %.2f s", s.ProxyCPUSeconds)
	if s.Lag != nil {
		note(true, "lag %s", s.Lag.Trend)
	}
	note(s.Failures > 0, "%d FAILED: %s", s.Failures, s.FirstError)
	return strings.Join(parts, ", ")
}
