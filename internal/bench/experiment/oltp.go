package experiment

import (
	"fmt"
	"math"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
)

// A stock is a transactional benchmark that an outside program runs.
type stock struct {
	// plain returns a database of its tables.
	plain func() database
	run   func(d database, clients int, duration time.Duration) load.Sample
}

// stockPlan is in whole seconds, as pgbench needs.
func (t *trial) stockPlan() load.Plan {
	plan := planFor(t.clients(8), time.Duration(math.Ceil(t.Duration.Seconds()))*time.Second)
	plan.WarmUp = plan.WarmUp.Truncate(time.Second)
	return plan
}

// warmed runs the program twice, and drops the first run's figures but not its failures.
func (s *stock) warmed(d database, plan load.Plan) load.Sample {
	if plan.WarmUp > 0 {
		if sample := s.run(d, plan.Clients, plan.WarmUp); sample.Failures > 0 {
			return sample
		}
	}
	return s.run(d, plan.Clients, plan.Duration)
}

func (t *trial) stockRuns(name string, s *stock, d database) *contender {
	plan := t.stockPlan()
	return contend(name, 0, func() load.Sample {
		return t.write([]database{d}, plan, func() load.Sample { return s.warmed(d, plan) })
	})
}

// hybridCopy returns a database with the same rows in hybrid tables.
func (t *trial) hybridCopy(plain database) database {
	return shared(t, "a hybrid copy", func() database {
		d := t.newDatabase(proxied)
		// The proxy lets go of a template only if it sees the statement, and has no client there.
		t.exec(database{name: "postgres", route: proxied}, "DROP DATABASE "+d.name+" WITH (FORCE)", "CREATE DATABASE "+d.name+" TEMPLATE "+plain.name)
		t.makeHybrid(d)
		t.rest(d)
		return d
	})
}

func resident(find func(*trial) *stock) func(*trial) {
	return func(t *trial) {
		if s := find(t); s != nil {
			t.serve(serving{})
			plain := s.plain()
			t.compare(t.group("Transactions", "", ""), t.stockRuns(result.Hybrid, s, t.hybridCopy(plain)), t.stockRuns(result.Postgres, s, plain))
		}
	}
}

// evicted leaves eviction to the proxy, so that it goes on during the runs as it would in service.
func evicted(find func(*trial) *stock) func(*trial) {
	return func(t *trial) {
		s := find(t)
		if s == nil {
			return
		}
		t.serve(serving{})
		plain := s.plain()
		hybrid := t.hybridCopy(plain)
		rows, plan := t.limitResidents(hybrid), t.stockPlan()
		t.compare(t.group("Transactions", "", ""),
			contend(result.Hybrid, 0, func() load.Sample {
				t.awaitEviction(hybrid, rows)
				return t.write([]database{hybrid}, plan, func() load.Sample {
					sample := s.warmed(hybrid, plan)
					sample.ResidentShare = t.residentRows(hybrid) / rows // Eviction has had no time to catch up.
					return sample
				})
			}),
			t.stockRuns(result.Postgres, s, plain))
	}
}

// residentLimit leaves room under a tenth for the rows that a run brings in between two evictions.
const residentLimit = 0.05

// limitResidents returns the rows in all the tables. A small one, such as the branches, is left whole.
func (t *trial) limitResidents(hybrid database) (all float64) {
	const smallRows = 1000
	for _, table := range t.tablesOf(hybrid) {
		rows := value[float64](t, hybrid, "SELECT count(*) FROM "+table)
		all += rows
		t.exec(hybrid, fmt.Sprintf("ALTER TABLE %s SET (hybrid.resident_rows = %.0f)", table, max(rows*residentLimit, smallRows)))
	}
	return all
}

func (t *trial) residentRows(hybrid database) float64 {
	return value[float64](t, hybrid.by(direct), "SELECT sum(resident_rows) FROM hybrid.tables")
}

// awaitEviction returns when the tables are near their limits, or eviction has stopped short of them.
func (t *trial) awaitEviction(hybrid database, rows float64) {
	const near, step, patience = 1.3, 3 * time.Second, time.Minute
	for least, fell := math.Inf(1), time.Now(); t.ok(nil) && time.Since(fell) < patience; time.Sleep(step) {
		if now := t.residentRows(hybrid); now <= near*residentLimit*rows {
			return
		} else if now < least {
			least, fell = now, time.Now()
			t.say("  evicting: %.0f of %.0f rows are resident", now, rows)
		}
	}
}
