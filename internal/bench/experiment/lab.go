package experiment

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/internal/bench/result"
	"github.com/hybridproxy/hybridproxy/internal/bench/site"
)

// Config says what to measure, and on what.
type Config struct {
	Selection Selection
	Site      site.Flags
	Sizes
	Tools Tools
	// Quick takes the sizes that are not given from a tiny preset.
	Quick bool
	// ProfileDir, if set, gets a CPU profile of the proxy for each run.
	ProfileDir string
	Progress   io.Writer
}

// Settle fills in the sizes, and checks them.
func (c *Config) Settle() error {
	if c.Quick {
		return c.settle(quickSizes)
	}
	return c.settle(statedSizes)
}

// A lab is what the measurements of a run have in common.
type lab struct {
	Config
	site  *site.Site
	began time.Time
	// fixtures holds what neighbouring measurements share, and fixtureUndo removes it.
	fixtures    map[string]any
	fixtureUndo undo
	// lastID numbers the rows that clients insert, above those of any fixture.
	lastID atomic.Int64
}

// undo holds what must be cleaned up.
type undo []func()

func (u *undo) add(step func()) { *u = append(*u, step) }

func (u *undo) run() {
	for _, step := range slices.Backward(*u) {
		step()
	}
	*u = nil
}

// Take adds the selected measurements to a run, and calls save after each. One that fails does not stop the others.
func Take(ctx context.Context, config Config, run *result.Run, save func(*result.Measurement) error) (err error) {
	chosen := slices.DeleteFunc(slices.Clone(measurements), func(m measurement) bool { return !config.Selection[m.name] })
	if len(chosen) == 0 {
		return nil
	}
	if strings.Contains(config.Site.Warehouse, "://") {
		return errors.New("the baselines read the lake's files, and need a folder as --warehouse")
	}
	l := &lab{Config: config, began: time.Now()}
	l.lastID.Store(1 << 40)
	// A private Postgres is set up as its user would for this load, so that it is a fair baseline.
	l.site, err = site.Open(ctx, config.Site.Ready(), map[string]string{
		"shared_buffers": "1GB", "max_wal_size": "8GB", "maintenance_work_mem": "256MB", "random_page_cost": "1.1", "timezone": "UTC",
		"max_connections": fmt.Sprint(l.mostClients() + 13*slices.Max(l.Databases) + 100),
	})
	if err != nil {
		return err
	}
	defer func() {
		l.fixtureUndo.run()
		err = errors.Join(err, l.site.Close())
	}()
	run.Sizes = l.byFlag()
	if run.Postgres, err = l.postgresSettings(ctx); err != nil {
		return err
	}
	for i, m := range chosen {
		if i == 0 || m.fixture == "" || m.fixture != chosen[i-1].fixture {
			l.fixtureUndo.run()
			l.fixtures = map[string]any{}
		}
		l.say("%d of %d, %s. %s", i+1, len(chosen), m.name, m.title)
		taken := l.take(ctx, m)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		for _, setting := range []string{"fsync", "synchronous_commit"} {
			if run.Postgres[setting] == "off" {
				taken.Reduced = append(taken.Reduced, setting+" off")
			}
		}
		run.Measurements = append(run.Measurements, taken)
		if err := save(taken); err != nil {
			return err
		}
	}
	return nil
}

func (l *lab) take(ctx context.Context, m measurement) *result.Measurement {
	began := time.Now()
	t := &trial{lab: l, Measurement: &result.Measurement{
		Name: m.name, Title: m.title, Reduced: l.belowStated(append(strings.Fields(m.sizes), "repeats")),
	}}
	t.ctx, t.fail = context.WithCancelCause(ctx)
	defer t.fail(nil)
	m.take(t)
	t.stopProxy()
	if err := context.Cause(t.ctx); err != nil {
		t.Failed = strings.Join(strings.Fields(err.Error()), " ")
		l.say("  FAILED: %s", t.Failed)
	} else if t.NotRun != "" {
		l.say("  not run: %s", t.NotRun)
	}
	t.undo.run()
	t.Seconds = time.Since(began).Seconds()
	return t.Measurement
}

func (l *lab) mostClients() int {
	return max(slices.Max(l.Herd), slices.Max(l.Writers), statedSizes.MaxClients)
}

func (l *lab) postgresSettings(ctx context.Context) (map[string]string, error) {
	conn, err := pgx.Connect(ctx, l.site.Postgres)
	if err != nil {
		return nil, fmt.Errorf("cannot reach Postgres: %w", err)
	}
	defer func() { _ = conn.Close(ctx) }()
	var settings map[string]string
	err = conn.QueryRow(ctx, script("settings", nil)).Scan(&settings)
	return settings, err
}

func (l *lab) say(format string, args ...any) {
	elapsed := int(time.Since(l.began).Seconds())
	_, _ = fmt.Fprintf(l.Progress, "%3d:%02d %s\n", elapsed/60, elapsed%60, fmt.Sprintf(format, args...))
}
