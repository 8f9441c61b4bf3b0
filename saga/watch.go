package saga

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

const (
	heartbeatInterval = time.Second
	leaseDuration     = 10 * time.Second
	// stalePlanTimeout bounds the wait for transactions that began before a table had stubs.
	stalePlanTimeout = time.Second
)

// connectControl opens the connection on which the proxy hears of the others' work, and shows that it is alive.
func (d *database) connectControl(ctx context.Context) (_ *pgx.Conn, err error) {
	conn, err := pgx.ConnectConfig(ctx, d.pool.Config().ConnConfig)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = conn.Close(ctx)
		}
	}()
	if err := d.requireIncarnation(ctx, conn); err != nil {
		return nil, err
	}
	var template bool
	if err := conn.QueryRow(ctx, "SELECT datistemplate FROM pg_database WHERE datname = current_database()").Scan(&template); err != nil {
		return nil, err
	}
	if template {
		return nil, errTemplate
	}
	if err := catalog.Install(ctx, conn, routines); err != nil {
		return nil, err
	}
	if _, err := conn.Exec(ctx, "LISTEN hybridproxy"); err != nil {
		return nil, err
	}
	if err := d.refresh(ctx); err != nil {
		return nil, err
	}
	_, err = conn.Exec(ctx, heartbeatQuery, d.proxyID, d.directory.Load().ColdTables)
	return conn, err
}

// watch follows notifications, and reconnects when it must, until ctx ends or the database is dropped or refused.
func (d *database) watch(ctx context.Context, control *pgx.Conn) error {
	for {
		err := d.listen(ctx, control)
		_ = control.Close(context.WithoutCancel(ctx))
		if ctx.Err() != nil {
			return ctx.Err()
		}
		d.Log.Debug().Err(err).Msg("lost the connection to Postgres")
		d.pool.Reset()
		for control, err = d.connectControl(ctx); err != nil; control, err = d.connectControl(ctx) {
			if isMissingDatabase(err) {
				_ = unpublish(ctx, d.Lake, d.name) // Rows that stay name files that are still there.
				return err
			}
			if _, final := errors.AsType[*pgerr.Error](err); final {
				d.Log.Warn().Err(err).Msg("closing the database's sessions")
				return err
			}
			if !sleep(ctx, heartbeatInterval/4) {
				return ctx.Err()
			}
		}
	}
}

func (d *database) listen(ctx context.Context, control *pgx.Conn) error {
	acknowledged := d.directory.Load().ColdTables
	var beatAt, behindSince time.Time
	for {
		wait := heartbeatInterval
		if cold := d.directory.Load().ColdTables; slices.Equal(cold, acknowledged) {
			behindSince = time.Now()
		} else if d.linksKnow(cold) || time.Since(behindSince) > heartbeatInterval+stalePlanTimeout {
			acknowledged, beatAt = cold, time.Time{}
		} else {
			wait = 2 * time.Millisecond
		}
		if time.Since(beatAt) >= heartbeatInterval {
			// A newer proxy may have migrated the database, or a dump been played into it.
			if _, err := catalog.Installed(ctx, control); err != nil {
				return err
			}
			if _, err := control.Exec(ctx, heartbeatQuery, d.proxyID, acknowledged); err != nil {
				return err
			}
			beatAt = time.Now()
		}
		waitCtx, cancel := context.WithTimeout(ctx, wait)
		notification, err := control.WaitForNotification(waitCtx)
		cancel()
		if err == nil {
			err = d.hear(ctx, notification.Payload)
		}
		if err != nil && (ctx.Err() != nil || !pgconn.Timeout(err)) {
			return err
		}
	}
}

func (d *database) hear(ctx context.Context, news string) error {
	if strings.HasPrefix(news, "catalog") {
		return d.hearOfDDL(ctx, news)
	}
	switch news {
	case "wanted":
		d.wantFlush()
	case "compact":
		d.wantCompaction()
	case "flushed":
		d.flushed.send()
	}
	return nil
}

// linksKnow reports whether no open transaction was planned without knowing that these tables have stubs.
func (d *database) linksKnow(cold []int64) bool {
	known := true
	d.links.Range(func(link, _ any) bool {
		relied := link.(*Link).relied.Load()
		known = relied == nil || slices.Equal(relied.ColdTables, cold)
		return known
	})
	return known
}
