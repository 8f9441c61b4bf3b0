package site

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

// A Proxy is this program, running serve in a process of its own.
type Proxy struct {
	*child.Process
	// Address is the host and port that it listens on.
	Address string
	site    *Site
	log     string
}

var readyLine = regexp.MustCompile(`psql 'postgresql://[^@]+@([^/]+)/.*\n`)

// Start returns when a new proxy is ready. Each of prepare may change its command first. The caller stops it.
func (s *Site) Start(ctx context.Context, flags []string, prepare ...func(*exec.Cmd)) (*Proxy, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(s.Dir, "proxy-")
	if err != nil {
		return nil, err
	}
	log, err := os.Create(dir + ".log")
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }()
	cmd := exec.Command(program, append([]string{"serve", "--listen", "127.0.0.1:0", "--data-dir", dir}, flags...)...)
	// The URLs may hold passwords, which the process list would show.
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "HYBRIDPROXY_") }),
		"HYBRIDPROXY_POSTGRES="+s.Postgres, "HYBRIDPROXY_WAREHOUSE="+s.Warehouse, "HYBRIDPROXY_TRINO="+s.Trino)
	cmd.Stdout, cmd.Stderr = log, log
	for _, change := range prepare {
		change(cmd)
	}
	p := &Proxy{site: s, log: log.Name()}
	if p.Process, err = child.Start(cmd, syscall.SIGINT); err != nil {
		return nil, err
	}
	if err := p.Await(ctx, func() bool { return readyLine.MatchString(p.Output()) }); err != nil {
		_ = p.Stop()
		return nil, fmt.Errorf("a proxy did not start: %w: %s", err, p.Output())
	}
	p.Address = readyLine.FindStringSubmatch(p.Output())[1]
	return p, nil
}

// URL returns the superuser's URL for a database, through the proxy.
func (p *Proxy) URL(database string) string {
	address := p.site.address(database)
	address.Host, address.RawQuery = p.Address, "sslmode=disable"
	return address.String()
}

// Output returns all that the proxy has printed.
func (p *Proxy) Output() string {
	text, _ := os.ReadFile(p.log) // It only explains other errors.
	return string(text)
}
