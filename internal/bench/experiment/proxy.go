package experiment

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/prometheus/procfs"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/site"
	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

// serving says how a proxy differs from one with the defaults on the embedded engine.
type serving struct {
	flushInterval time.Duration
	// env is added to its environment, which holds its flags too.
	env []string
}

type proxy struct {
	*site.Proxy
	serving
}

// serve starts a proxy in place of the last one. Only one runs at a time, so that it does all the flushing.
func (t *trial) serve(how serving) {
	if t.stopProxy(); !t.ok(nil) {
		return
	}
	if how.flushInterval == 0 {
		how.flushInterval = time.Second
	}
	flags := []string{"--flush-interval", how.flushInterval.String(), "--max-clients", fmt.Sprint(2 * t.mostClients())}
	if t.ProfileDir != "" {
		flags = append(flags, "--cpu-profile", t.newProfile())
	}
	started, err := t.site.Start(t.ctx, flags, func(cmd *exec.Cmd) {
		cmd.Env = append(append(cmd.Env, "HYBRIDPROXY_TRINO="), how.env...)
	})
	if t.ok(err); err == nil {
		t.proxy = &proxy{started, how}
	}
}

func (t *trial) stopProxy() {
	if t.proxy == nil {
		return
	}
	if err := t.proxy.Stop(); err != nil {
		t.say("  the proxy printed:\n%s", t.proxy.Output())
		t.fail(fmt.Errorf("the proxy crashed: %w", err))
	}
	t.proxy = nil
}

// cpuSeconds is zero on a system with no /proc.
func (p *proxy) cpuSeconds() float64 {
	process, _ := procfs.NewProc(p.PID())
	if stat, err := process.Stat(); err == nil && process.PID != 0 {
		return stat.CPUTime()
	}
	return 0
}

func peakBytes(pid int) (uint64, error) {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return 0, err
	}
	status, err := process.NewStatus()
	return status.VmHWM, err
}

// observe takes a sample with the proxy's CPU time, and its profile if one is wanted.
// It then waits for the proxy's background work, which would slow a baseline that ran next.
func (t *trial) observe(run func() load.Sample) load.Sample {
	if !t.ok(nil) {
		return load.Sample{}
	}
	if t.ProfileDir != "" {
		t.ok(syscall.Kill(t.proxy.PID(), syscall.SIGUSR1))
	}
	before := t.proxy.cpuSeconds()
	sample := run()
	sample.ProxyCPUSeconds = t.proxy.cpuSeconds() - before
	if t.ProfileDir != "" {
		t.collectProfile()
	}
	t.awaitQuiet()
	return sample
}

func (t *trial) newProfile() string { return filepath.Join(t.site.Dir, "cpu.pprof") }

var notInFileNames = regexp.MustCompile(`[^a-z0-9]+`)

func (t *trial) collectProfile() {
	if !t.ok(syscall.Kill(t.proxy.PID(), syscall.SIGUSR2)) {
		return
	}
	ctx, cancel := context.WithTimeoutCause(t.ctx, time.Minute, fmt.Errorf("the proxy wrote no profile: %s", t.proxy.Output()))
	defer cancel()
	var profile []byte
	t.ok(child.Poll(ctx, func() (bool, error) {
		profile, _ = os.ReadFile(t.newProfile()) // It appears whole.
		return len(profile) > 0, nil
	}))
	name := notInFileNames.ReplaceAllString(strings.ToLower(t.profile), "-") + ".pprof"
	t.ok(os.Remove(t.newProfile()))
	t.ok(os.WriteFile(filepath.Join(t.ProfileDir, name), profile, 0o644))
}

func (t *trial) awaitQuiet() {
	const step, busyShare, patience = 100 * ms, 0.15, 30 * time.Second
	for deadline := time.Now().Add(patience); t.ok(nil) && time.Now().Before(deadline); {
		before := t.proxy.cpuSeconds()
		if time.Sleep(step); t.proxy.cpuSeconds()-before < busyShare*step.Seconds() {
			return
		}
	}
}

// write takes a sample of a workload that writes to some databases. If they are hybrid, it reads the flush's lag from
// the end of the warm-up on, and leaves nothing to flush.
func (t *trial) write(databases []database, plan load.Plan, run func() load.Sample) load.Sample {
	if databases[0].route == direct {
		return run()
	}
	var watchers []*pgx.Conn
	for _, d := range databases {
		watchers = append(watchers, t.connect(1, d.by(direct))...)
	}
	return t.observe(func() (sample load.Sample) {
		done, lag := make(chan struct{}), make(chan []float64)
		go func() { lag <- t.readLag(watchers, plan.WarmUp, done) }()
		sample = run()
		close(done)
		sample.Lag = load.JudgeLag(<-lag, plan.Duration, t.proxy.flushInterval)
		for _, d := range databases {
			t.exec(d, "CALL hybrid.flush()")
		}
		return sample
	})
}

// readLag asks one database each time, so that watching costs the same for any number of them.
func (t *trial) readLag(watchers []*pgx.Conn, warmUp time.Duration, done <-chan struct{}) (seconds []float64) {
	const step = 220 * ms // It does not divide a flush interval, and so meets every phase of the flush.
	for wait := warmUp; ; wait = step {
		select {
		case <-done:
			return seconds
		case <-time.After(wait):
		}
		var lag float64
		if !t.ok(watchers[len(seconds)%len(watchers)].QueryRow(t.ctx, script("lag", nil)).Scan(&lag)) {
			return seconds
		}
		seconds = append(seconds, lag)
	}
}
