package saga

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

const (
	heartbeatInterval = time.Second
	leaseDuration     = 10 * time.Second
	// stalePlanTimeout bounds the wait for transactions that began before a table had stubs.
	stalePlanTimeout = time.Second
	// When another database waits, one yields its control connection once its clients have been quiet for yieldAfter,
	// and at the latest when it has had it for longestTurn.
	yieldAfter, longestTurn = 50 * time.Millisecond, 500 * time.Millisecond
	// longestPause is how long a database that has yielded, and is not idle, goes before it asks for another turn.
	longestPause = 3 * time.Second
)

// A watcher keeps a database's control connection, on which the proxy hears of the others' work and shows that it is alive.
type watcher struct {
	*database
	// started is told how the first try to connect went, and is nil afterwards.
	started func(error)
	// acknowledged holds the cold tables that the heartbeat says every statement is planned for.
	acknowledged []int64
	// behindSince is when the directory was found to have others, or zero.
	behindSince time.Time
}

// watch has a control connection whenever the database needs one and it is its turn. It returns when ctx ends, when the
// first try to connect fails, or when the database is dropped or refused.
func (d *database) watch(ctx context.Context, started func(error)) error {
	w := &watcher{database: d, started: started, acknowledged: []int64{}}
	for {
		connected, idle, err := w.takeTurn(ctx)
		_, refused := errors.AsType[*pgerr.Error](err)
		switch {
		case w.started != nil:
			w.started(err)
			return err
		case ctx.Err() != nil:
			return ctx.Err()
		case idle:
			d.rest(ctx)
		case err == nil:
			awaitSignal(ctx, d.controlWanted, longestPause)
		case isMissingDatabase(err):
			_ = unpublish(ctx, d.Lake, d.name) // Rows that stay name files that are still there.
			return err
		case refused && !connected:
			d.Log.Warn().Err(err).Msg("closing the database's sessions")
			return err
		case connected:
			d.Log.Debug().Err(err).Msg("lost the connection to Postgres")
		default:
			d.unreachable.Store(true)
			d.controlTried.send()
			sleep(ctx, heartbeatInterval/4)
		}
	}
}

// takeTurn listens until the database is idle, another needs the connection, or it fails.
func (w *watcher) takeTurn(ctx context.Context) (connected, idle bool, err error) {
	own, err := w.turns.take(ctx, &w.usedAt)
	if err != nil {
		return false, false, err
	}
	defer w.turns.end(own)
	err = w.reservedPool.Hold(ctx, func(ctx context.Context, control *pgx.Conn) (err error) {
		defer func() { w.stopListening(ctx, control, err) }()
		if err := w.startListening(ctx, control); err != nil {
			return err
		}
		connected = true
		if err := w.listen(ctx, control, own); err != nil {
			return err
		}
		idle, err = w.withdraw(ctx, own)
		return err
	})
	return connected, idle, err
}

func (w *watcher) startListening(ctx context.Context, control *pgx.Conn) error {
	w.idleStates.Store(nil)
	var template bool
	if err := control.QueryRow(ctx, "SELECT datistemplate FROM pg_database WHERE datname = current_database()").Scan(&template); err != nil {
		return err
	}
	if template {
		return errTemplate
	}
	if w.started != nil {
		if err := catalog.Install(ctx, control, routines); err != nil {
			return err
		}
		// The first sessions should find the tables' new functions. The upgrade's own task reports a failure.
		_ = w.regenerateTables(ctx)
	}
	// Statements wait for this connection, so it must not wait for a migration that waits for their transactions.
	if _, err := control.Exec(ctx, "SET lock_timeout = '2s'; LISTEN hybridproxy"); err != nil {
		return err
	}
	if installed, err := catalog.Installed(ctx, control); err != nil || !installed { // The database may have been made again.
		if err := catalog.Install(ctx, control, routines); err != nil {
			return err
		}
	}
	// In this order, a table that gets its stubs is either in the directory or waits for the proxy to learn of them.
	began := time.Now()
	if err := w.beat(ctx); err != nil {
		return err
	}
	if err := w.refresh(ctx); err != nil {
		return err
	}
	w.heartbeatAt.set(began)
	return w.findWork(ctx)
}

// stopListening makes a control connection fit for other work. If the proxy is leaving the database for good, its
// heartbeat goes too, or the others would wait for it to expire.
func (w *watcher) stopListening(ctx context.Context, control *pgx.Conn, cause error) {
	_, refused := errors.AsType[*pgerr.Error](cause)
	leaving := refused || errors.Is(context.Cause(ctx), errUnused)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), heartbeatInterval)
	defer cancel()
	if leaving {
		w.heartbeatAt.forget()
		_, _ = control.Exec(ctx, withdrawQuery, w.proxyID)
	}
	if _, err := control.Exec(ctx, "UNLISTEN hybridproxy; RESET lock_timeout"); err != nil {
		_ = control.Close(ctx)
	}
}

func (w *watcher) beat(ctx context.Context) error {
	_, err := w.pool.Exec(ctx, heartbeatQuery, w.proxyID, w.acknowledged, w.watcherPID.Load())
	return err
}

func (w *watcher) listen(ctx context.Context, control *pgx.Conn, own *turn) error {
	w.controlWanted.clear()
	w.listening.Store(true)
	defer w.listening.Store(false)
	w.unreachable.Store(false)
	w.controlTried.send()
	if w.started != nil {
		w.started(nil)
		w.started = nil
	}
	for began := time.Now(); ; {
		wait, err := w.keepUp(ctx, control)
		if err != nil || w.mayIdle(own) {
			return err
		}
		interrupt := own.wanted
		if own.isWanted() {
			interrupt, wait = ctx, min(wait, longestTurn-time.Since(began), yieldAfter-min(w.usedAt.age(), time.Since(began)))
		}
		if wait <= 0 {
			return nil
		}
		waitCtx, cancel := context.WithTimeout(interrupt, wait)
		notification, err := control.WaitForNotification(waitCtx)
		timedOut := waitCtx.Err() != nil && !control.IsClosed()
		cancel()
		if err == nil {
			err = w.hear(ctx, notification.Payload)
		} else if timedOut {
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
	}
}

// keepUp sends a heartbeat if one is due, or has news to carry. It returns how soon it must be called again.
func (w *watcher) keepUp(ctx context.Context, control *pgx.Conn) (wait time.Duration, err error) {
	wait, due := heartbeatInterval, w.heartbeatAt.age() >= heartbeatInterval
	switch cold := w.directory.Load().ColdTables; {
	case slices.Equal(cold, w.acknowledged):
		w.behindSince = time.Time{}
	case w.linksKnow(cold) || !w.behindSince.IsZero() && time.Since(w.behindSince) > heartbeatInterval+stalePlanTimeout:
		w.acknowledged, w.behindSince, due = cold, time.Time{}, true
	default:
		w.behindSince, wait = cmp.Or(w.behindSince, time.Now()), 2*time.Millisecond
	}
	if !due {
		return wait, nil
	}
	// A newer proxy may have migrated the database, or a dump been played into it.
	if _, err := catalog.Installed(ctx, control); err != nil {
		return 0, err
	}
	began := time.Now()
	if err := w.beat(ctx); err != nil {
		return 0, err
	}
	w.heartbeatAt.set(began)
	return wait, w.findWork(ctx)
}

func (d *database) hear(ctx context.Context, news string) error {
	switch news {
	case "catalog":
		d.noteWork()
		return d.refresh(ctx)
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
