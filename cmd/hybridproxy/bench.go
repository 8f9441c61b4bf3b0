package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/hybridproxy/hybridproxy/internal/bench/crash"
	"github.com/hybridproxy/hybridproxy/internal/bench/experiment"
	"github.com/hybridproxy/hybridproxy/internal/bench/report"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
	"github.com/hybridproxy/hybridproxy/internal/bench/site"
)

type benchCommand struct {
	Experiments []string `arg:"" name:"experiment" help:"What to run: floor, group-commit, contention, crash, cold, balances, stock, a target's name, targets, or all. A FILE.json adds earlier results to the report."`
	Out         string   `placeholder:"DIR" default:"bench-results" help:"Folder for the results, the report and profiles (default ${default})."`
	JSON        bool     `name:"json" xor:"files" help:"Print each result as a line of JSON, and write no file."`
	Profile     bool     `xor:"files" help:"Keep a CPU profile of the proxy for each run."`
	Quick       bool     `help:"Use tiny sizes, which show only that everything works."`

	site.Flags
	Tools    experiment.Tools `embed:"" group:"Programs"`
	Sizes    experiment.Sizes `embed:"" group:"Sizes, with the stated ones"`
	Workload result.Workload  `embed:"" group:"The workload for the verdict"`
	Crash    crash.Options    `embed:"" group:"The crash gate"`
}

// Run prints results on standard output, and progress on standard error. A missed target is no error.
func (c *benchCommand) Run(ctx context.Context) error {
	config, runs, err := c.prepare()
	if err != nil {
		return err
	}
	run := result.NewRun()
	if len(config.Selection) > 0 {
		if err := c.measure(ctx, config, run); err != nil {
			return err
		}
		runs = append(runs, run)
	}
	if !c.JSON {
		results := result.Combine(runs)
		if err := report.Write(c.Out, results, c.Workload); err != nil {
			return err
		}
		fmt.Printf("%s\nThe report is %s\n", report.Summary(results, c.Workload), filepath.Join(c.Out, report.Name))
	}
	if run.Gate != nil && !run.Gate.Passed {
		err = errors.New(run.Gate.Why)
	}
	for _, m := range run.Measurements {
		if m.Failed != "" {
			err = errors.Join(err, fmt.Errorf("%s failed: %s", m.Name, m.Failed))
		}
	}
	return err
}

// prepare finds every mistake in the command line before anything runs.
func (c *benchCommand) prepare() (config experiment.Config, earlier []*result.Run, err error) {
	var names []string
	for _, name := range c.Experiments {
		if !strings.HasSuffix(name, ".json") {
			names = append(names, name)
		} else if c.JSON {
			return config, nil, fmt.Errorf("--json makes no report, and so has no use for %s", name)
		} else if run, err := result.Read(name); err != nil {
			return config, nil, err
		} else {
			earlier = append(earlier, run)
		}
	}
	config = experiment.Config{Site: c.Flags, Sizes: c.Sizes, Tools: c.Tools, Quick: c.Quick, Progress: os.Stderr}
	if c.Profile {
		config.ProfileDir = filepath.Join(c.Out, "profiles")
	}
	config.Selection, err = experiment.Select(names)
	if err = cmp.Or(err, config.Settle(), c.Workload.Check()); err == nil && !c.JSON {
		err = os.MkdirAll(cmp.Or(config.ProfileDir, c.Out), 0o755)
	}
	return config, earlier, err
}

// measure saves after each part, so that an interrupted run keeps what it has.
func (c *benchCommand) measure(ctx context.Context, config experiment.Config, run *result.Run) error {
	save := func(part any) error {
		if c.JSON {
			return json.NewEncoder(os.Stdout).Encode(part)
		}
		return run.Save(filepath.Join(c.Out, run.Started.Format("2006-01-02T150405.000")+".json"))
	}
	if config.Selection[experiment.Gate] {
		if c.Quick {
			c.Crash.Seeds = cmp.Or(c.Crash.Seeds, 1)
		}
		outcome, err := crash.Run(ctx, c.Ready(), c.Crash, os.Stderr)
		if err != nil {
			return err
		}
		if run.Gate = gateOf(outcome); !c.JSON {
			fmt.Println(outcome)
		}
		if err := save(outcome); err != nil {
			return err
		}
	}
	return experiment.Take(ctx, config, run, func(m *result.Measurement) error { return save(m) })
}

func gateOf(outcome crash.Result) *result.Gate {
	gate := &result.Gate{Passed: true, Table: outcome.String(), Detail: outcome}
	if err := outcome.Err(); err != nil {
		gate.Passed, gate.Why = false, err.Error()
	}
	untried := 0
	for _, point := range outcome.Points {
		if point.Planned == 0 {
			untried++
		}
	}
	if untried > 0 {
		gate.Reduced = []string{fmt.Sprintf("%d of %d crash points were not tried", untried, len(outcome.Points))}
	}
	return gate
}
