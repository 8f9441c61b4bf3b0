package report

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/bench/result"
)

// Name is the page's file name.
const Name = "report.md"

const reducedLabel = "below the stated size"

// A page is a report being written. It keeps its first error.
type page struct {
	strings.Builder
	*result.Results
	dir string
	err error
}

// Write puts the page and its plots in a folder.
func Write(dir string, results *result.Results, workload result.Workload) error {
	p := &page{Results: results, dir: dir}
	p.say("# Benchmark report")
	p.say("A figure is the median of its runs, with the least and the greatest in brackets. " +
		"Its baseline ran by turns with it. A write figure counts only if the flush's lag was level.")
	p.say("## Verdict")
	p.say("%s", verdictLine(results, workload, "**"))
	p.targets()
	if gate := results.Gate; gate != nil {
		p.say("## Experiment 4: the crash gate")
		p.reduced(gate.Reduced)
		p.say("```\n%s\n```", gate.Table)
	}
	for _, m := range results.Measurements {
		p.measurement(m)
	}
	p.runs()
	if p.err != nil {
		return p.err
	}
	return os.WriteFile(filepath.Join(dir, Name), []byte(strings.TrimSuffix(p.String(), "\n")), 0o644)
}

// Summary returns a few lines for a terminal: the checks of the targets that were tried, and the verdict.
func Summary(results *result.Results, workload result.Workload) string {
	var text strings.Builder
	for _, outcome := range results.Judge() {
		for _, f := range outcome.Findings {
			if results.Measurement(f.Measurement) == nil {
				continue
			}
			figures := ""
			if f.Ratio > 0 {
				figures = fmt.Sprintf("%s× %s (%s), needs %s: ", number(f.Ratio), f.Against, f.Metric, bound(f.Bound))
			}
			fmt.Fprintf(&text, "%-24s %s%s\n", checkName(outcome, f), figures, status(f, outcome.Reduced))
		}
	}
	return text.String() + verdictLine(results, workload, "")
}

func verdictLine(results *result.Results, workload result.Workload, emphasis string) string {
	verdict := results.Decide(workload)
	line := fmt.Sprintf("For %s: %s%s%[2]s. %[4]s", workload, emphasis, verdict.Decision, verdict.Why)
	if verdict.Reduced {
		line += " This rests on a run " + reducedLabel + "."
	}
	return line
}

// say adds a paragraph.
func (p *page) say(format string, args ...any) { _, _ = fmt.Fprintf(p, format+"\n\n", args...) }

func (p *page) reduced(sizes []string) {
	if len(sizes) > 0 {
		p.say("**Run %s:** %s.", reducedLabel, strings.Join(sizes, "; "))
	}
}

func (p *page) targets() {
	p.say("## Targets")
	outcomes := p.Judge()
	table := newTable("target", "work", "part", "figure", "ours", "against", "baseline", "ratio", "needs", "outcome")
	counts := map[result.Status]int{}
	for _, outcome := range outcomes {
		counts[outcome.Status]++
		name, work := "`"+outcome.Name+"`", outcome.Work
		for _, f := range outcome.Findings {
			ratio := ""
			if f.Ratio > 0 {
				ratio = number(f.Ratio) + "×"
			}
			table.add(name, work, f.Part, f.Metric, spread(f.Subject), f.Against, spread(f.Baseline), ratio, bound(f.Bound), status(f, outcome.Reduced))
			name, work = "", ""
		}
	}
	p.say("Of %d targets: %d met, %d missed, %d not run.", len(outcomes), counts[result.Met], counts[result.Missed], counts[result.NotRun])
	p.say("%s", table)
	p.picture("targets", "Targets", margins(outcomes))
}

func checkName(outcome result.Outcome, f result.Finding) string {
	return strings.TrimSuffix(outcome.Name+", "+f.Part, ", ")
}

func status(f result.Finding, reduced bool) string {
	text := string(f.Status)
	if reduced && f.Status != result.NotRun {
		text += ", " + reducedLabel
	}
	if f.Why != "" {
		text += ": " + f.Why
	}
	return text
}

func bound(b result.Bound) string {
	if b.AtMost {
		return fmt.Sprintf("at most %g×", b.Ratio)
	}
	return fmt.Sprintf("at least %g×", b.Ratio)
}

func (p *page) measurement(m *result.Measurement) {
	p.say("## %s", m.Title)
	p.say("`hybridproxy bench %s` took %s.", m.Name, time.Duration(m.Seconds)*time.Second)
	if m.Failed != "" {
		p.say("**Failed:** %s", m.Failed)
	}
	if m.NotRun != "" {
		p.say("**Not run:** %s", m.NotRun)
	}
	for i, group := range m.Groups {
		if i == 0 {
			p.reduced(m.Reduced)
		}
		if len(group.Cases) == 0 {
			continue
		}
		p.say("### %s", group.Title)
		p.say("%s", figures(group))
		name := fmt.Sprintf("%s-%d", m.Name, i+1)
		switch group.Kind {
		case result.Distribution:
			panel, err := distributions(group)
			if err != nil {
				p.err = fmt.Errorf("cannot read a histogram of %s: %w", m.Name, err)
			}
			p.picture(name, group.Title, panel)
		case result.Suite:
			p.picture(name, "Each query", queries(group))
		case result.Sweep, result.Paced, result.Herd, result.History:
			under := p.underlay(m, group)
			p.picture(name, group.Title, sweep(group, under, result.Rate), sweep(group, under, result.P99))
		}
		if knee := result.Knee(group.Cases); group.Kind == result.Herd && knee != nil {
			p.say("The knee, where the rate over the p99 is highest, is a herd of %.0f.", knee.X)
		}
		if group.Kind == result.History {
			p.projection(group)
		}
	}
}

// underlay returns the group that a sweep on one row is drawn over, if there is one.
func (p *page) underlay(m *result.Measurement, group *result.Group) *result.Group {
	if under := p.Measurement("group-commit"); m.Name == "contention" && under != nil {
		for _, other := range under.Groups {
			if other.Title == group.Title {
				return other
			}
		}
	}
	return nil
}

func (p *page) projection(group *result.Group) {
	table := newTable("system", "years", "operations", "per second, by profile", "per second, by table", "need", "in Postgres, GB", "in the lake, GB")
	for _, name := range group.Names() {
		for _, future := range result.Project(group.Named(name)) {
			need := "not met"
			if min(future.ByProfile, future.ByTable) >= result.InteractionsNeeded {
				need = "met by both"
			} else if max(future.ByProfile, future.ByTable) >= result.InteractionsNeeded {
				need = "met by one"
			}
			table.add(name, fmt.Sprint(future.Years), fmt.Sprintf("%g billion", future.Operations/1e9), number(future.ByProfile), number(future.ByTable),
				need, number(future.PostgresBytes/1e9), number(future.LakeBytes/1e9))
		}
	}
	if len(table.rows) > 0 {
		p.say("**A projection on paper, not a measurement.** The need is %d a second. *By profile* takes the cost to depend only on a "+
			"profile's own history. *By table* and the sizes carry on the straight line through the two longest histories.", result.InteractionsNeeded)
		p.say("%s", table)
	}
}

func (p *page) runs() {
	p.say("## Runs")
	p.say("Where several runs hold a measurement, the latest is shown.")
	table := newTable("started", "commit", "shown from it", "hardware", "Postgres", "sizes")
	for _, run := range p.Runs {
		var shown []string
		if run.Gate != nil && run.Gate == p.Gate {
			shown = append(shown, "crash")
		}
		for _, m := range run.Measurements {
			if p.Measurement(m.Name) == m {
				shown = append(shown, m.Name)
			}
		}
		h := run.Hardware
		table.add(run.Started.Format("2006-01-02 15:04 MST"), run.Commit, strings.Join(shown, ", "),
			fmt.Sprintf("%s, %d cores of %s, %s, load average %s", h.System, h.Cores, h.CPU, h.Memory, h.LoadAverage),
			settings(run.Postgres), settings(run.Sizes))
	}
	p.say("%s", table)
}

func settings(values map[string]string) string {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(values)) {
		pairs = append(pairs, name+" "+values[name])
	}
	return strings.Join(pairs, "; ")
}
