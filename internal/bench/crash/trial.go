package crash

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/hybridproxy/hybridproxy/internal/bench/site"
	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
)

// A trial is one seed at work, in a database of its own.
type trial struct {
	site    *site.Site
	outside outsider
	running []*proxy
	// old holds the opening's transfers that no teller has been given yet.
	old []transfer

	mu sync.Mutex // guards the journal and the violations while clients run
	report
}

// try runs a seed. An error says that the gate could not do its work; what the proxies do wrong is in the report.
func try(ctx context.Context, s *site.Site, plan schedule, options Options) (_ *report, err error) {
	t := &trial{site: s, report: report{schedule: plan, kills: make([]int, len(plan.crashes))}}
	if t.outside.catalog, err = pgxpool.New(ctx, s.Postgres); err != nil {
		return nil, err
	}
	defer t.outside.catalog.Close()
	if err := t.outside.requireNoTables(ctx); err != nil {
		return nil, err
	}
	if t.database, err = s.NewDatabase(ctx); err != nil {
		return nil, err
	}
	t.outside.database = t.database
	defer func() {
		for _, p := range t.running {
			t.complaints = append(t.complaints, p.stop()...)
		}
		if !options.Keep {
			err = errors.Join(err, s.DropDatabase(ctx, t.database), t.outside.forget(context.WithoutCancel(ctx)))
		}
	}()
	if err := t.run(ctx, options.Plant); err != nil {
		t.violate(Failure, "the gate", "%v", err)
	}
	return &t.report, ctx.Err()
}

func (t *trial) violate(kind Kind, witness, format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.violations = append(t.violations, Violation{t.seed, kind, witness, fmt.Sprintf(format, args...)})
}

func (t *trial) run(ctx context.Context, plants []Plant) error {
	if err := t.open(ctx); err != nil {
		return fmt.Errorf("open the accounts: %w", err)
	}
	for i, planned := range t.crashes {
		if err := t.crash(ctx, i); err != nil {
			return fmt.Errorf("%s: %w", planned, err)
		}
		if err := t.checkLake(ctx, "the Iceberg reader after "+planned.String(), promisedToLake); err != nil {
			return err
		}
		if len(t.running) > 0 { // A survivor needs no help from a new proxy.
			if err := t.awaitRecovery(ctx); err != nil {
				return fmt.Errorf("after %s: %w", planned, err)
			}
		}
	}
	if err := t.restart(ctx, 1, crashpoint.Order{}); err != nil {
		return err
	}
	if err := t.plant(ctx, plants); err != nil {
		return fmt.Errorf("plant a fault: %w", err)
	}
	return t.checkRecovery(ctx)
}

func (t *trial) open(ctx context.Context) error {
	if err := t.restart(ctx, 1, crashpoint.Order{}); err != nil {
		return err
	}
	return t.withClient(ctx, func(c client) error {
		var first *transaction
		first, t.old = opening(len(t.crashes) * tellers * oldTransfers)
		if err := t.commit(ctx, c, first); err != nil {
			return err
		}
		return c.run(ctx, "CALL hybrid.evict()")
	})
}

func (t *trial) withClient(ctx context.Context, use func(client) error) error {
	c, err := connect(ctx, t.running[0], t.database)
	if err != nil {
		return err
	}
	defer func() { _ = c.Close(ctx) }()
	return use(c)
}

// restart starts proxies until that many run. The new ones have that order from their first moment.
func (t *trial) restart(ctx context.Context, proxies int, order crashpoint.Order) error {
	for len(t.running) < proxies {
		p, err := startProxy(ctx, t.site, t.flags, order)
		if err != nil {
			return err
		}
		t.running = append(t.running, p)
	}
	return nil
}

// crash brings about one of the schedule's crashes. With two proxies, the survivor's clients finish what they have
// begun, for which it must take over. It is still armed, and may die of that.
func (t *trial) crash(ctx context.Context, number int) error {
	planned := t.crashes[number]
	if err := t.arm(ctx, planned); errors.Is(err, errStillborn) {
		t.kills[number]++
		return nil
	} else if err != nil {
		return err
	}
	untilDeath, died := context.WithTimeout(ctx, patience)
	defer died()
	var workers sync.WaitGroup
	for _, p := range t.running {
		workers.Go(func() {
			select {
			case <-p.Done():
				died()
			case <-untilDeath.Done():
			}
		})
	}
	if !planned.inRecovery {
		for i, next := range t.scripts(number) {
			workers.Go(func() { t.work(ctx, untilDeath.Done(), t.running[(number+i)%len(t.running)], next) })
		}
	}
	workers.Wait()
	t.running = slices.DeleteFunc(t.running, func(p *proxy) bool {
		if p.arm(ctx, crashpoint.Order{}); !p.isDead() {
			return false
		}
		if p.hasFired() {
			t.kills[number]++
		} else {
			t.violate(Failure, "the gate", "a proxy died unbidden: %s", p.Output())
		}
		t.complaints = append(t.complaints, p.stop()...)
		return true
	})
	return ctx.Err()
}

// arm keeps a crash under load from being spent on recovery, which passes some of the same points at once.
func (t *trial) arm(ctx context.Context, planned crash) error {
	if planned.inRecovery {
		return t.restart(ctx, t.proxies, planned.Order)
	}
	err := t.restart(ctx, t.proxies, crashpoint.Order{})
	for _, p := range t.running {
		p.arm(ctx, planned.Order)
	}
	return err
}

// scripts returns what draws each client's transactions during a crash.
func (t *trial) scripts(number int) []func() *transaction {
	first := 1 + number*(tellers+1)
	scripts := []func() *transaction{(&janitor{script: newScript(t.seed, first), aim: t.crashes[number].chore}).next}
	for i := range tellers {
		scripts = append(scripts, (&teller{script: newScript(t.seed, first+1+i), own: slices.Clone(t.old[:oldTransfers])}).next)
		t.old = t.old[oldTransfers:]
	}
	return scripts
}

// work is one client's life. It slows down as it goes, since a point that is still not reached waits for a timer.
func (t *trial) work(ctx context.Context, stop <-chan struct{}, p *proxy, next func() *transaction) {
	c, err := connect(ctx, p, t.database)
	if err == nil {
		defer func() { _ = c.Close(ctx) }()
	}
	for sent := 0; err == nil; sent++ {
		select {
		case <-stop:
			return
		case <-time.After(time.Duration(sent*sent) * 3 * time.Millisecond):
		}
		tx := next()
		for tx.after != nil && tx.after.outcome != acknowledged {
			tx = next()
		}
		err = t.commit(ctx, c, tx)
	}
	_, refused := errors.AsType[refusal](err)
	if errors.Is(err, errAdmitted) {
		t.violate(Admitted, "a client", "%v", err)
	} else if refused || !p.hasFired() {
		t.violate(Failure, "a client", "%v", err)
	}
}

// commit sends a transaction. If that is acknowledged as being in the lake, it looks there at once.
func (t *trial) commit(ctx context.Context, c client, tx *transaction) error {
	t.mu.Lock()
	t.journal = append(t.journal, tx)
	t.mu.Unlock()
	if err := c.send(ctx, tx); err != nil {
		return fmt.Errorf("%s: %w", tx, err)
	}
	if tx.lake && tx.outcome == acknowledged {
		t.checkReceipt(ctx, tx)
	}
	return nil
}
