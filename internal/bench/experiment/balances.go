package experiment

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
)

const (
	accrual, withdrawal = 10, 1
	// funds are more than any run withdraws, and fortune is more than any profile has.
	funds, fortune = 1_000_000, 1_000_000_000
	// narrowest is the width at which the target for a long history is measured.
	narrowest = 10
)

// A step is something that a client does to one profile. It fails if the answer is wrong.
type step func(desk teller, ctx context.Context, client, profile int) error

func (desk teller) accrue(ctx context.Context, client, profile int) error {
	return desk.change(ctx, client, profile, accrual)
}

func (desk teller) read(ctx context.Context, client, profile int) error {
	_, err := desk.balance(ctx, client, profile)
	return err
}

func (desk teller) withdraw(ctx context.Context, client, profile int) error {
	return desk.change(ctx, client, profile, -withdrawal)
}

func (desk teller) overdraw(ctx context.Context, client, profile int) error {
	if err := desk.change(ctx, client, profile, -fortune); err == nil {
		return errors.New("an overdraft was not refused")
	} else if !errors.Is(err, errOverdraft) {
		return err
	}
	return nil
}

// interact composes the four steps, each in a transaction of its own.
func (desk teller) interact(ctx context.Context, client, profile int) error {
	if err := desk.accrue(ctx, client, profile); err != nil {
		return err
	}
	if balance, err := desk.balance(ctx, client, profile); err != nil {
		return err
	} else if balance < accrual {
		return fmt.Errorf("a balance of %g lacks the accrual just made", balance)
	}
	if err := desk.withdraw(ctx, client, profile); err != nil {
		return err
	}
	return desk.overdraw(ctx, client, profile)
}

// stepping repeats a step on profiles that are drawn evenly from the first so many.
func (t *trial) stepping(name string, history int, l ledger, do step, profiles int, plan load.Plan) *contender {
	return contend(name, history, func() load.Sample {
		desk := l.open(plan.Clients)
		return desk.run(plan, func(ctx context.Context, client int) error { return do(desk, ctx, client, rand.IntN(profiles)) })
	})
}

// hybridHistory shares the one that both measurements use.
func (t *trial) hybridHistory(columns, operations int) database {
	build := func() database { return t.history(proxied, columns, operations) }
	if columns == narrowest && operations == slices.Max(t.Histories) {
		return shared(t, "the longest history", build)
	}
	return build()
}

func longHistory(t *trial) {
	t.serve(serving{})
	plan := planFor(t.clients(16), t.Duration)
	interactions := func(name string, operations int) *contender {
		l := t.sqlLedger(name, t.hybridHistory(narrowest, operations), narrowest)
		return t.stepping(name, operations, l, teller.interact, t.profiles(), plan)
	}
	t.compare(t.group("Composed interactions", "", "history"),
		interactions(result.LongHistory, slices.Max(t.Histories)), interactions(result.EmptyHistory, 0))
}

func balances(t *trial) {
	t.serve(serving{})
	for _, columns := range t.Columns {
		title := func(what string) string { return fmt.Sprintf("%s, %d columns", what, columns) }
		composed := t.group(title("Composed interactions"), result.History, "history")
		paced := t.group(title(fmt.Sprintf("Paced at the %d a second that are needed", result.InteractionsNeeded)), "", "history")
		alone := t.group(title("Each step alone, from one client"), "", "history")
		for _, operations := range t.Histories {
			t.say("  building %d operations of %d columns", operations, columns)
			t.scoped(func() {
				hybrid := t.hybridHistory(columns, operations)
				both, lakeAlone := t.sqlLedger(result.Hybrid, hybrid, columns), t.lakeLedger(hybrid, columns)
				both.lakeBytes = lakeAlone.lakeBytes
				ledgers := []ledger{both, t.sqlLedger("Postgres alone", t.history(direct, columns, operations), columns), lakeAlone}
				t.composeSteps(composed, paced, ledgers, operations)
				t.separateSteps(alone, ledgers, operations)
			})
		}
	}
}

// composeSteps paces only the first ledger.
func (t *trial) composeSteps(composed, paced *result.Group, ledgers []ledger, history int) {
	plan := planFor(t.clients(16), t.PointDuration)
	var contenders []*contender
	for _, l := range ledgers {
		c := t.stepping(l.name, history, l, teller.interact, t.profiles(), plan)
		c.PostgresBytes, c.LakeBytes = l.postgresBytes, l.lakeBytes
		contenders = append(contenders, c)
	}
	t.compare(composed, contenders...)
	plan.Rate = result.InteractionsNeeded
	t.compare(paced, t.stepping(ledgers[0].name, history, ledgers[0], teller.interact, t.profiles(), plan))
}

// separateSteps gives the steps a quarter of a point's time each. That shows their latencies, and is too short to judge a lag.
// Withdrawals come last, and are from a few profiles that were given the funds.
func (t *trial) separateSteps(group *result.Group, ledgers []ledger, history int) {
	plan, funded := planFor(1, t.PointDuration/4), min(t.profiles(), 4)
	for _, l := range ledgers {
		t.scoped(func() {
			desk := l.open(1)
			for profile := 0; profile < funded && t.ok(nil); profile++ {
				t.ok(desk.change(t.ctx, 0, profile, funds))
			}
		})
	}
	for _, s := range []struct {
		name     string
		do       step
		profiles int
	}{
		{"balance read", teller.read, t.profiles()}, {"accrual", teller.accrue, t.profiles()},
		{"refused withdrawal", teller.overdraw, t.profiles()}, {"withdrawal", teller.withdraw, funded},
	} {
		var contenders []*contender
		for _, l := range ledgers {
			contenders = append(contenders, t.stepping(s.name+", "+l.name, history, l, s.do, s.profiles, plan))
		}
		t.compare(group, contenders...)
	}
}
