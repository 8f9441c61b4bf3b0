package crash

import (
	"fmt"
	"slices"
	"strings"

	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
)

// A Result sums up the seeds.
type Result struct {
	Engine  string  `json:"engine"`
	Seeds   int     `json:"seeds"`
	Seconds float64 `json:"seconds"`
	// Kills counts the processes that died, and RecoveryKills those that were making good another's death.
	Kills         int          `json:"kills"`
	RecoveryKills int          `json:"recovery_kills"`
	Points        []PointCount `json:"points"`
	Transactions  Tally        `json:"transactions"`
	Violations    []Violation  `json:"violations"`
}

// A PointCount says how many crashes were planned at a point, and how many of them happened.
type PointCount struct {
	Point   crashpoint.Point `json:"point"`
	Planned int              `json:"planned"`
	Fired   int              `json:"fired"`
}

// A Tally counts transactions by what their clients heard.
type Tally struct {
	AcknowledgedInLog  int `json:"acknowledged_in_log"`
	AcknowledgedInLake int `json:"acknowledged_in_lake"`
	// Aborted ones were refused, rolled back, or cut off before their COMMIT.
	Aborted int `json:"aborted"`
	// InDoubt ones got no answer to their COMMIT.
	InDoubt int `json:"in_doubt"`
}

// A Violation is a broken promise.
type Violation struct {
	Seed int  `json:"seed"`
	Kind Kind `json:"kind"`
	// Witness is the reader or client that saw it.
	Witness string `json:"witness"`
	Detail  string `json:"detail"`
}

// A Kind is a class of violation.
type Kind string

// The kinds.
const (
	Lost      Kind = "lost"      // some of an acknowledged commit is not there
	Duplicate Kind = "duplicate" // a row is there too often
	Torn      Kind = "torn"      // a transaction is there in part
	Phantom   Kind = "phantom"   // a row is there that nobody committed
	Balance   Kind = "balance"   // an account does not hold what the transfers leave it
	Admitted  Kind = "admitted"  // a constraint let a bad write pass
	Failure   Kind = "failure"   // an error, a hang or a death that the schedule does not explain
)

func newResult(trino bool) Result {
	r := Result{Engine: "embedded", Violations: []Violation{}}
	if trino {
		r.Engine = "trino"
	}
	for _, target := range slices.Compact(targetsOn(trino)) {
		r.Points = append(r.Points, PointCount{Point: target.point})
	}
	return r
}

func (r *Result) add(seed *report) {
	r.Seeds++
	r.Violations = append(r.Violations, seed.violations...)
	for i, planned := range seed.crashes {
		count := &r.Points[slices.IndexFunc(r.Points, func(c PointCount) bool { return c.Point == planned.name() })]
		count.Planned++
		count.Fired += min(seed.kills[i], 1)
		if r.Kills += seed.kills[i]; planned.inRecovery {
			r.RecoveryKills += seed.kills[i]
		}
	}
	for _, t := range seed.journal {
		switch {
		case t.isChore():
		case t.outcome == aborted:
			r.Transactions.Aborted++
		case t.outcome == inDoubt:
			r.Transactions.InDoubt++
		case t.lake:
			r.Transactions.AcknowledgedInLake++
		default:
			r.Transactions.AcknowledgedInLog++
		}
	}
}

// Err is nil if the gate is passed: there is no violation, and every planned crash has happened.
func (r Result) Err() error {
	if len(r.Violations) > 0 {
		return fmt.Errorf("the crash gate found %d violations, the first in seed %d", len(r.Violations), r.Violations[0].Seed)
	}
	for _, count := range r.Points {
		if count.Fired < count.Planned {
			return fmt.Errorf("%d planned crashes at %s never happened", count.Planned-count.Fired, count.Point)
		}
	}
	return nil
}

func (r Result) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%-22s %7s %7s\n", "crash point", "planned", "fired")
	for _, count := range r.Points {
		fmt.Fprintf(&text, "%-22s %7d %7d\n", count.Point, count.Planned, count.Fired)
	}
	t := r.Transactions
	fmt.Fprintf(&text, "engine %s: %d seeds in %.0f s, with %d kills, %d of them during recovery\n", r.Engine, r.Seeds, r.Seconds, r.Kills, r.RecoveryKills)
	fmt.Fprintf(&text, "transactions: %d acknowledged in log mode, %d in lake mode, %d aborted, %d in doubt\n",
		t.AcknowledgedInLog, t.AcknowledgedInLake, t.Aborted, t.InDoubt)
	fmt.Fprintf(&text, "violations: %d", len(r.Violations))
	return text.String()
}

// A report is what happened in one seed.
type report struct {
	schedule
	database string
	// kills holds how many proxies each of the schedule's crashes took.
	kills []int
	// journal holds every transaction that was sent. It lives here, outside the system that is checked.
	journal    []*transaction
	violations []Violation
	// complaints holds the warnings and errors that the proxies printed.
	complaints []string
}

func (r *report) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "seed %d in %s, proxies %d:", r.seed, r.database, r.proxies)
	for i, planned := range r.crashes {
		if fmt.Fprintf(&text, " %s", planned); r.kills[i] == 0 {
			text.WriteString(" (NOT FIRED)")
		}
		text.WriteString(",")
	}
	fmt.Fprintf(&text, " violations %d", len(r.violations))
	for _, v := range r.violations {
		fmt.Fprintf(&text, "\n  %s, says %s: %s", v.Kind, v.Witness, v.Detail)
	}
	for _, line := range r.complaints {
		fmt.Fprintf(&text, "\n  a proxy printed: %s", line)
	}
	return text.String()
}
