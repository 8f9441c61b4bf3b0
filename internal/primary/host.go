package primary

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	probeInterval = 500 * time.Millisecond
	probeTimeout  = 10 * time.Second
	// The name of a WAL file starts with its timeline. The control file learns of a promotion only at a checkpoint.
	timelineQuery = "SELECT CASE WHEN pg_is_in_recovery() THEN '0' ELSE left(pg_walfile_name(pg_current_wal_lsn()), 8) END"
)

// A host is one address of a URL, with a connection that asks what it is.
type host struct {
	address string
	config  *pgconn.Config
	conn    *pgconn.PgConn
}

// hostsOf groups the attempts of a configuration by address. A host may have one with TLS and one without.
func hostsOf(config *pgconn.Config) (hosts []*host) {
	first := &pgconn.FallbackConfig{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}
	for _, attempt := range append([]*pgconn.FallbackConfig{first}, config.Fallbacks...) {
		_, address := pgconn.NetworkAddress(attempt.Host, attempt.Port)
		if i := slices.IndexFunc(hosts, func(h *host) bool { return h.address == address }); i >= 0 {
			hosts[i].config.Fallbacks = append(hosts[i].config.Fallbacks, attempt)
			continue
		}
		own := config.Copy()
		own.Host, own.Port, own.TLSConfig, own.Fallbacks, own.ValidateConnect = attempt.Host, attempt.Port, attempt.TLSConfig, nil, nil
		hosts = append(hosts, &host{address: address, config: own})
	}
	return hosts
}

// Addresses lists the hosts of a configuration, each once.
func Addresses(config *pgconn.Config) (addresses []string) {
	for _, h := range hostsOf(config) {
		addresses = append(addresses, h.address)
	}
	return addresses
}

func (h *host) watch(ctx context.Context, observe func(*host, int64)) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(probeInterval):
		}
		if timeline, _ := h.probe(ctx); ctx.Err() == nil { // Those who need the server report its errors.
			observe(h, timeline)
		}
	}
}

// probe returns the timeline of a primary, or else 0 and the reason.
func (h *host) probe(ctx context.Context) (timeline int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	if h.conn == nil {
		if h.conn, err = pgconn.ConnectConfig(ctx, h.config); err != nil {
			return 0, err
		}
	}
	results, err := h.conn.Exec(ctx, timelineQuery).ReadAll()
	if err != nil {
		h.disconnect()
		return 0, fmt.Errorf("%s: %w", h.address, err)
	}
	if timeline, _ = strconv.ParseInt(string(results[0].Rows[0][0]), 16, 64); timeline == 0 {
		return 0, fmt.Errorf("%s is a standby", h.address)
	}
	return timeline, nil
}

func (h *host) disconnect() {
	if h.conn != nil {
		_ = h.conn.Close(context.Background())
		h.conn = nil
	}
}
