package experiment

import (
	"context"
	"crypto/md5"
	"fmt"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
)

// A workload is a statement that writers repeat, and the table for it.
type workload struct {
	create    func(route) database
	statement string
	arguments func() []any
	// batch is how many go in one commit, sent together.
	batch int
}

// inserts adds new rows to a table with a primary key and one UNIQUE.
func (t *trial) inserts() workload {
	return workload{
		create: t.events, statement: "INSERT INTO events VALUES ($1, $2, $3, $4, $5)", batch: 1,
		arguments: func() []any { return anys(t.newEvent()) },
	}
}

// hotRow updates a table's one row.
func (t *trial) hotRow() workload {
	return workload{
		create: func(r route) database {
			d := t.newDatabase(r)
			t.exec(d, script("counter", values{"Using": d.using()}))
			return d
		},
		statement: "UPDATE counter SET count = count + 1 WHERE id = $1", batch: 1,
		arguments: func() []any { return []any{1} },
	}
}

// events returns a database whose table has some rows. In a hybrid one they are cold, so that keys are checked against
// stubs too.
func (t *trial) events(r route) database {
	d := t.newDatabase(r)
	t.exec(d, script("events", values{"Using": d.using()}), "INSERT INTO events "+script("event_rows", values{"Rows": t.SeedRows}))
	if r == proxied {
		t.exec(d, "CALL hybrid.evict()")
	}
	t.rest(d)
	return d
}

func (t *trial) sharedEvents() database {
	return shared(t, "a table of events", func() database { return t.events(proxied) })
}

// newEvent returns a row like those of event_rows.sql.
func (l *lab) newEvent() []string {
	id := l.lastID.Add(1)
	text := strconv.FormatInt(id, 10)
	return []string{text, fmt.Sprintf("%x", md5.Sum([]byte(text))), strconv.FormatInt(id%100_000, 10), fmt.Sprintf("%d.25", id%1000), "event " + text}
}

func anys(texts []string) []any {
	arguments := make([]any, len(texts))
	for i, text := range texts {
		arguments[i] = text
	}
	return arguments
}

// writers are clients that repeat a workload's statement, prepared, on connections that are spread over the databases.
func (t *trial) writers(name string, x int, w workload, plan load.Plan, databases ...database) *contender {
	return contend(name, x, func() load.Sample {
		conns := t.connect(plan.Clients, databases...)
		return t.write(databases, plan, func() load.Sample {
			return load.Run(t.ctx, plan, func(ctx context.Context, client int) error { return w.commit(ctx, conns[client]) })
		})
	})
}

func (w workload) commit(ctx context.Context, conn *pgx.Conn) error {
	if w.batch == 1 {
		_, err := conn.Exec(ctx, w.statement, w.arguments()...)
		return err
	}
	var batch pgx.Batch
	for range w.batch {
		batch.Queue(w.statement, w.arguments()...)
	}
	return conn.SendBatch(ctx, &batch).Close()
}

func (d database) lakeCommits() database { return d.with("hybrid.commit=lake") }
