package crash

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/hybridproxy/hybridproxy/internal/bench/site"
	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
)

// A proxy is one that takes crash orders, on a pipe that only this process holds.
type proxy struct {
	*site.Proxy
	orders *os.File
	given  int
}

// errStillborn says that a proxy carried out its first order before it was seen to be ready.
var errStillborn = errors.New("the proxy crashed as it started")

func startProxy(ctx context.Context, s *site.Site, flags []string, first crashpoint.Order) (*proxy, error) {
	input, orders, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer func() { _ = input.Close() }()
	p := &proxy{orders: orders}
	if err = p.give(first); err == nil {
		p.Proxy, err = s.Start(ctx, append(slices.Clip(flags), "--crash-orders"), func(cmd *exec.Cmd) { cmd.Stdin = input })
	}
	if err == nil {
		return p, nil
	}
	if _ = orders.Close(); strings.Contains(err.Error(), crashpoint.Fired) {
		return nil, errStillborn
	}
	return nil, err
}

func (p *proxy) give(order crashpoint.Order) error {
	p.given++
	return json.NewEncoder(p.orders).Encode(order)
}

// arm returns when the order is in force, or the proxy is dead.
func (p *proxy) arm(ctx context.Context, order crashpoint.Order) {
	_ = p.give(order) // The pipe breaks only with the proxy's death.
	_ = p.Await(ctx, func() bool { return strings.Count(p.Output(), crashpoint.Taken) == p.given })
}

func (p *proxy) isDead() bool {
	select {
	case <-p.Done():
		return true
	default:
		return false
	}
}

func (p *proxy) hasFired() bool { return strings.Contains(p.Output(), crashpoint.Fired) }

// stop ends the proxy if it is alive, and returns the lines that it had logged.
func (p *proxy) stop() (logged []string) {
	for line := range strings.Lines(p.Output()) {
		if strings.HasPrefix(line, "{") {
			logged = append(logged, strings.TrimSpace(line))
		}
	}
	_ = p.Stop() // Its callers know how it ended.
	_ = p.orders.Close()
	return logged
}
