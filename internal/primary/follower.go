package primary

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/rs/zerolog"
)

var errNotPrimary = errors.New("it is not the primary")

// A Follower stays with the primary of the latest timeline that it has seen. Every proxy thus chooses the same one, and
// none returns to an old primary that has come back.
type Follower struct {
	hosts  []*host
	dial   pgconn.DialFunc
	log    zerolog.Logger
	stop   context.CancelFunc
	probes sync.WaitGroup

	mu      sync.Mutex
	current *host
	// timeline is the latest that current was seen on, and silent says that it has stopped answering as its primary.
	timeline int64
	silent   bool
	open     map[*conn]bool
}

// Follow changes config, and its later copies, to reach the primary alone. With one host it changes nothing.
// Close the follower.
func Follow(ctx context.Context, config *pgconn.Config, log zerolog.Logger) (*Follower, error) {
	f := &Follower{hosts: hostsOf(config), dial: config.DialFunc, log: log, stop: func() {}, open: map[*conn]bool{}}
	if len(f.hosts) == 1 {
		return f, nil
	}
	timelines, failures := make([]int64, len(f.hosts)), make([]error, len(f.hosts))
	for i, h := range f.hosts {
		f.probes.Go(func() { timelines[i], failures[i] = h.probe(ctx) })
	}
	f.probes.Wait()
	if f.timeline = slices.Max(timelines); f.timeline == 0 {
		f.Close()
		return nil, errors.Join(failures...)
	}
	f.current = f.hosts[slices.Index(timelines, f.timeline)]
	// Left unresolved, an address says which host it is.
	config.LookupFunc = func(_ context.Context, name string) ([]string, error) { return []string{name}, nil }
	config.DialFunc = f.connect
	ctx, f.stop = context.WithCancel(context.WithoutCancel(ctx))
	for _, h := range f.hosts {
		f.probes.Go(func() { h.watch(ctx, f.observe) })
	}
	return f, nil
}

// Close stops following. Connections stay as they are.
func (f *Follower) Close() {
	f.stop()
	f.probes.Wait()
	for _, h := range f.hosts {
		h.disconnect()
	}
}

// observe takes a host's timeline, which is 0 unless it has answered as a primary.
func (f *Follower) observe(h *host, timeline int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case h == f.current:
		f.timeline, f.silent = max(f.timeline, timeline), timeline < f.timeline
	case timeline > f.timeline || timeline == f.timeline && f.silent: // Two addresses may lead to one server.
		f.log.Warn().Str("from", f.current.address).Str("to", h.address).Int64("timeline", timeline).Msg("Postgres has a new primary")
		f.current, f.timeline, f.silent = h, timeline, false
		// The old one may be frozen or cut off, and would never end them.
		for c := range f.open {
			_ = c.Conn.Close()
		}
		clear(f.open)
	}
}

func (f *Follower) connect(ctx context.Context, network, address string) (net.Conn, error) {
	f.mu.Lock()
	chosen := f.current
	f.mu.Unlock()
	// A cancel request comes with the resolved address of its connection, which is no host's.
	if address != chosen.address && slices.ContainsFunc(f.hosts, func(h *host) bool { return h.address == address }) {
		return nil, errNotPrimary
	}
	raw, err := f.dial(ctx, network, address)
	if err != nil {
		return nil, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.current != chosen {
		_ = raw.Close()
		return nil, errNotPrimary
	}
	c := &conn{raw, f}
	f.open[c] = true
	return c, nil
}

// A conn is an open connection to the current primary.
type conn struct {
	net.Conn
	follower *Follower
}

func (c *conn) Close() error {
	c.follower.mu.Lock()
	delete(c.follower.open, c)
	c.follower.mu.Unlock()
	return c.Conn.Close()
}
