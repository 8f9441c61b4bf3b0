package experiment

import (
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
)

func insert(t *trial) {
	t.serve(serving{})
	w, plan := t.inserts(), planFor(t.clients(16), t.Duration)
	t.compare(t.group("Inserts", result.Distribution, ""),
		t.writers(result.Hybrid, 0, w, plan, t.sharedEvents()), t.writers(result.Postgres, 0, w, plan, t.events(direct)))
}

//go:embed ducklake/insert.py
var duckLakeScript string

// insertAgainstDuckLake tries DuckLake with one client too, since its clients' commits conflict.
func insertAgainstDuckLake(t *trial) {
	const cure = "pip install duckdb==1.5.5 duckdb-extension-ducklake==1.5.5 duckdb-extension-postgres-scanner==1.5.5"
	python := t.find(t.Tools.Python, "python3", "install it, and then "+cure)
	if python == "" {
		return
	}
	if exec.CommandContext(t.ctx, python, "-c", "import duckdb, duckdb_extension_ducklake, duckdb_extension_postgres_scanner").Run() != nil {
		t.lacks("DuckLake", cure)
		return
	}
	t.serve(serving{})
	clients := t.clients(16)
	t.compare(t.group("Inserts", "", "clients"),
		t.writers(result.Hybrid, clients, t.inserts(), planFor(clients, t.Duration), t.sharedEvents()),
		t.duckLake(python, planFor(clients, t.Duration)), t.duckLake(python, planFor(1, t.Duration)))
}

// duckLake starts each run on an empty table, which is where it is fastest.
func (t *trial) duckLake(python string, plan load.Plan) *contender {
	return contend(result.DuckLake, plan.Clients, func() load.Sample {
		printed := t.output([]string{"CATALOG=" + t.url(t.newDatabase(direct)).String()}, python, "-c", duckLakeScript,
			t.tempDir(), fmt.Sprint(plan.Clients), fmt.Sprint(plan.WarmUp.Seconds()), fmt.Sprint(plan.Duration.Seconds()))
		var run struct {
			Seconds   float64
			Latencies []float64
			Errors    []string
		}
		t.ok(json.Unmarshal([]byte(printed), &run))
		recorder := load.NewRecorder()
		for _, latency := range run.Latencies {
			recorder.Record(durationOf(latency), nil)
		}
		for _, message := range run.Errors {
			recorder.Record(0, errors.New(message))
		}
		return recorder.Sample(durationOf(run.Seconds))
	})
}

func durationOf(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }
