package result

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"slices"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
)

// format changes when older files can no longer be read.
const format = 1

// A Run is one file of results.
type Run struct {
	Format   int       `json:"format"`
	Started  time.Time `json:"started"`
	Commit   string    `json:"commit"`
	Hardware Hardware  `json:"hardware"`
	// Postgres holds the server's version and settings, and Sizes the values of the flags that size the run.
	Postgres     map[string]string `json:"postgres,omitzero"`
	Sizes        map[string]string `json:"sizes,omitzero"`
	Gate         *Gate             `json:"crash_gate,omitzero"`
	Measurements []*Measurement    `json:"measurements"`
	// Targets is for other readers of the file. A report judges the figures anew.
	Targets []Outcome `json:"targets"`
}

// A Gate is the outcome of the crash gate.
type Gate struct {
	Passed bool `json:"passed"`
	// Why it failed, if it did. Table is its own account of the run, as text.
	Why   string `json:"why,omitzero"`
	Table string `json:"table"`
	// Reduced names the sizes that were below the stated ones.
	Reduced []string `json:"reduced,omitzero"`
	Detail  any      `json:"detail,omitzero"`
}

// A Measurement holds figures that were taken together, each beside its baselines.
type Measurement struct {
	Name  string `json:"name"`
	Title string `json:"title"`
	// NotRun says what was left out, and what to install for it. Failed is the error that ended the measurement.
	NotRun string `json:"not_run,omitzero"`
	Failed string `json:"failed,omitzero"`
	// Reduced names the sizes that were below the stated ones.
	Reduced []string `json:"reduced,omitzero"`
	Seconds float64  `json:"seconds"`
	Groups  []*Group `json:"groups"`
}

// A Group is one table of a report.
type Group struct {
	Title string `json:"title"`
	Kind  Kind   `json:"kind,omitzero"`
	// Axis says what its cases' X is, if they have one.
	Axis  string  `json:"axis,omitzero"`
	Cases []*Case `json:"cases"`
}

// A Kind says how a group is drawn, and what else is made of it. A group with none is only listed.
type Kind string

// The kinds.
const (
	// Distribution is drawn as CDFs.
	Distribution Kind = "distribution"
	// Sweep is drawn as the rate and the p99 along X, as are the next three.
	Sweep Kind = "sweep"
	// Paced feeds the verdict.
	Paced Kind = "paced"
	// Herd has a knee.
	Herd Kind = "herd"
	// History feeds the projection.
	History Kind = "history"
	// Suite is drawn query by query.
	Suite Kind = "suite"
)

// A Case is one system under one workload, with a sample for each time that it ran.
type Case struct {
	Name    string        `json:"name"`
	X       float64       `json:"x"`
	Samples []load.Sample `json:"samples"`
	// PostgresBytes and LakeBytes are the room that a history takes.
	PostgresBytes int64 `json:"postgres_bytes,omitzero"`
	LakeBytes     int64 `json:"lake_bytes,omitzero"`
}

// Save writes the run to a file, whole or not at all.
func (r *Run) Save(path string) error {
	r.Format, r.Targets = format, Combine([]*Run{r}).Judge()
	text, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return err
	}
	if err := os.WriteFile(path+".part", append(text, '\n'), 0o644); err != nil {
		return err
	}
	return os.Rename(path+".part", path)
}

// Read returns the run that Save wrote.
func Read(path string) (*Run, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var run Run
	if err := json.Unmarshal(text, &run); err != nil || run.Format != format {
		return nil, fmt.Errorf("%s does not hold results of hybridproxy bench in format %d", path, format)
	}
	if slices.ContainsFunc(run.Measurements, (*Measurement).damaged) {
		return nil, fmt.Errorf("%s is damaged: it has a null, a figure out of range, or a name that no measurement could have", path)
	}
	return &run, nil
}

// plainName is safe as the start of a plot's file name.
var plainName = regexp.MustCompile(`^[a-z0-9-]+$`)

func (m *Measurement) damaged() bool {
	return m == nil || !plainName.MatchString(m.Name) || slices.ContainsFunc(m.Groups, func(g *Group) bool {
		return g == nil || slices.ContainsFunc(g.Cases, func(c *Case) bool {
			return c == nil || c.X < 0 || slices.ContainsFunc(c.Samples, load.Sample.Impossible)
		})
	})
}

// Results are the latest of several runs. A measurement is taken whole, so a figure keeps the baseline of its own run.
type Results struct {
	// Runs are in the order of their starts.
	Runs         []*Run
	Gate         *Gate
	Measurements []*Measurement
}

// Combine keeps the latest gate, and the latest of each measurement. One that was not run replaces no figures.
func Combine(runs []*Run) *Results {
	results := &Results{Runs: slices.SortedStableFunc(slices.Values(runs), func(a, b *Run) int { return a.Started.Compare(b.Started) })}
	for _, run := range results.Runs {
		if run.Gate != nil {
			results.Gate = run.Gate
		}
		for _, m := range run.Measurements {
			if i := slices.Index(results.Measurements, results.Measurement(m.Name)); i < 0 {
				results.Measurements = append(results.Measurements, m)
			} else if m.NotRun == "" || len(m.Groups) > 0 {
				results.Measurements[i] = m
			}
		}
	}
	return results
}

// Measurement returns nil if there is none of that name.
func (r *Results) Measurement(name string) *Measurement {
	for _, m := range r.Measurements {
		if m.Name == name {
			return m
		}
	}
	return nil
}

// Named returns the group's cases of that name.
func (g *Group) Named(name string) []*Case {
	return slices.DeleteFunc(slices.Clone(g.Cases), func(c *Case) bool { return c.Name != name })
}

// Names returns each name that the group's cases have, once.
func (g *Group) Names() (names []string) {
	for _, c := range g.Cases {
		if !slices.Contains(names, c.Name) {
			names = append(names, c.Name)
		}
	}
	return names
}
