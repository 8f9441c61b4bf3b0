package experiment

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
)

const loadEvents = "CALL hybrid.load('events', source => 'stage', rejects => 'rejects')"

// staged returns a database with an empty table of events, and a plain table of rows for it.
func (t *trial) staged(r route, rows int) database {
	d := t.newDatabase(r)
	t.exec(d, script("events", values{"Using": d.using()}),
		"CREATE UNLOGGED TABLE stage USING heap AS "+script("event_rows", values{"Rows": rows}))
	t.rest(d)
	return d
}

// finishLoad checks that a load took every row, and leaves the proxy nothing to do with them.
func (t *trial) finishLoad(d database, rows int) {
	if got := value[int](t, d, "SELECT count(*) FROM events"); got != rows {
		t.fail(fmt.Errorf("the table has %d rows, and not %d", got, rows))
	}
	t.exec(d, "DROP TABLE stage", "CALL hybrid.evict()", "CALL hybrid.compact()")
	t.rest(d)
}

func coldRowsName(rows int) string { return fmt.Sprintf("a table of %d cold rows", rows) }

// coldEvents returns a database whose events are all cold.
func (t *trial) coldEvents(rows int) database {
	return shared(t, coldRowsName(rows), func() database {
		d := t.staged(proxied, rows)
		t.exec(d, loadEvents)
		t.finishLoad(d, rows)
		return d
	})
}

// timed returns the sample of one piece of work on some rows.
func timed(rows int, work func()) load.Sample {
	began := time.Now()
	work()
	return load.Sample{Seconds: time.Since(began).Seconds(), Operations: int64(rows)}
}

func bulkLoad(t *trial) {
	t.serve(serving{})
	plain := t.staged(direct, t.Rows)
	t.compare(t.group("Rows", "", ""),
		contend(result.Hybrid, 0, func() load.Sample {
			d := t.staged(proxied, t.Rows)
			sample := t.observe(func() load.Sample { return timed(t.Rows, func() { t.exec(d, loadEvents, "CALL hybrid.flush()") }) })
			if t.finishLoad(d, t.Rows); t.fixtures[coldRowsName(t.Rows)] == nil {
				t.keep(coldRowsName(t.Rows), d, 0)
			}
			return sample
		}),
		contend(result.Postgres, 0, func() load.Sample {
			defer t.exec(plain, "TRUNCATE events", "CHECKPOINT")
			return timed(t.Rows, func() { t.exec(plain, "INSERT INTO events TABLE stage") })
		}))
}

// peakMemory gives each run a new proxy, whose high-water mark of resident memory is then the run's.
func peakMemory(t *trial) {
	if _, err := peakBytes(os.Getpid()); err != nil {
		t.NotRun = "It reads /proc, and so needs Linux."
		return
	}
	peakOf := func(rows int, work func()) load.Sample {
		t.serve(serving{})
		return t.observe(func() load.Sample {
			sample := timed(rows, work)
			peak, err := peakBytes(t.proxy.PID())
			t.ok(err)
			sample.ProxyPeakBytes = peak
			return sample
		})
	}
	copying := func(name string, rows int) *contender {
		return contend(name, rows, func() load.Sample {
			d := t.newDatabase(proxied)
			t.exec(d, script("events", values{"Using": d.using()}))
			return peakOf(rows, func() { t.copyEvents(d, rows) })
		})
	}
	selecting := func(name string, rows int) *contender {
		d := t.coldEvents(rows)
		return contend(name, rows, func() load.Sample { return peakOf(rows, func() { t.selectEvents(d, rows) }) })
	}
	t.serve(serving{})
	t.compare(t.group("COPY, until the rows are in the lake", "", "rows"), copying(result.AllRows, t.Rows), copying(result.TenthOfRows, t.Rows/10))
	t.compare(t.group("SELECT of every cold row", "", "rows"), selecting(result.AllRows, t.Rows), selecting(result.TenthOfRows, t.Rows/10))
}

func (t *trial) copyEvents(d database, rows int) {
	reader, writer := io.Pipe()
	var source errgroup.Group
	source.Go(func() error {
		t.session(d.by(direct), func(conn *pgx.Conn) error {
			_, err := conn.PgConn().CopyTo(t.ctx, writer, "COPY ("+script("event_rows", values{"Rows": rows})+") TO STDOUT")
			return err
		})
		return writer.Close()
	})
	t.session(d, func(conn *pgx.Conn) error {
		tag, err := conn.PgConn().CopyFrom(t.ctx, reader, "COPY events FROM STDIN")
		return wantRows(rows, tag.RowsAffected(), err)
	})
	t.ok(reader.Close())
	t.ok(source.Wait())
	t.exec(d, "CALL hybrid.flush()")
}

func (t *trial) selectEvents(d database, rows int) {
	t.session(d, func(conn *pgx.Conn) error {
		got, err := countRows(t.ctx, conn, "SELECT * FROM events")
		return wantRows(rows, got, err)
	})
}

func wantRows(want int, got int64, err error) error {
	if err == nil && got != int64(want) {
		return fmt.Errorf("got %d rows, and not %d", got, want)
	}
	return err
}
