package rig

import (
	"bytes"
	"context"
	"net/url"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

// A Proxy is a running hybridproxy serve.
type Proxy struct {
	Site *Site
	// Address is the host and port that it listens on.
	Address string
	Process *child.Process

	output *transcript
	killed bool
}

var readyLine = regexp.MustCompile(`psql 'postgresql://[^@]+@([^/]+)/.*\n`)

// Start runs a proxy on the site. The test fails if it crashes, or does not stop cleanly when the test ends.
func (s *Site) Start(t testing.TB, flags ...string) *Proxy {
	t.Helper()
	return s.StartWith(t, func(*exec.Cmd) {}, flags...)
}

// StartWith is Start, with a change to the command first.
func (s *Site) StartWith(t testing.TB, change func(*exec.Cmd), flags ...string) *Proxy {
	t.Helper()
	args := []string{"serve", "--listen", "127.0.0.1:0", "--data-dir", TempDir(t), "--postgres", s.Postgres, "--warehouse", s.Warehouse}
	if s.Trino != "" {
		args = append(args, "--trino", s.Trino)
	}
	cmd := exec.Command(Program(t), append(args, flags...)...)
	change(cmd)
	p := Serve(t, cmd)
	p.Site = s
	return p
}

// Serve starts a serve command of the caller's, and returns when it is ready.
func Serve(t testing.TB, cmd *exec.Cmd) *Proxy {
	t.Helper()
	p := &Proxy{output: &transcript{}}
	cmd.Stdout, cmd.Stderr = p.output, p.output
	var err error
	p.Process, err = child.Start(cmd, syscall.SIGINT)
	require.NoError(t, err)
	t.Cleanup(func() {
		err := p.Process.Stop()
		if err != nil && !p.killed || bytes.Contains([]byte(p.Output()), []byte("a session crashed")) {
			t.Errorf("the proxy crashed: %v", err)
		}
		if t.Failed() {
			t.Logf("the proxy printed:\n%s", p.Output())
		}
	})
	require.NoError(t, p.Process.Await(t.Context(), func() bool { return readyLine.MatchString(p.Output()) }))
	p.Address = readyLine.FindStringSubmatch(p.Output())[1]
	return p
}

// URL returns the superuser's URL through the proxy. Settings are written name=value.
func (p *Proxy) URL(database string, settings ...string) string {
	return editURL(p.Site.Direct(database), func(u *url.URL) { u.Host = p.Address }, settings)
}

// Fresh connects to a new database through the proxy.
func (p *Proxy) Fresh(t testing.TB, settings ...string) *Conn {
	t.Helper()
	return Connect(t, p.URL(p.Site.Database(t), settings...))
}

// Output returns all that the proxy has printed.
func (p *Proxy) Output() string { return p.output.String() }

// AwaitOutput returns once the proxy has printed a text that many times.
func (p *Proxy) AwaitOutput(t testing.TB, text string, times int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience())
	defer cancel()
	require.NoError(t, p.Process.Await(ctx, func() bool { return strings.Count(p.Output(), text) >= times }), text)
}

// Kill is kill -9.
func (p *Proxy) Kill() {
	p.killed = true
	_ = syscall.Kill(p.Process.PID(), syscall.SIGKILL) // It may have ended already.
	<-p.Process.Done()
}

type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}
