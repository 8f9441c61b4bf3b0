package experiment

import (
	"context"
	"fmt"
	"math/rand/v2"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
)

const readEvent = "SELECT * FROM events WHERE id = $1"

// readKey takes the one row that a read by key must give. The note is not indexed, so only the lake has it.
func readKey(key int, row interface{ Scan(...any) error }) error {
	var id, account int
	var reference, note string
	var amount any
	if err := row.Scan(&id, &reference, &account, &amount, &note); err != nil {
		return err
	}
	if id != key || note != fmt.Sprint("event ", key) {
		return fmt.Errorf("key %d gave the row of %d, with the note %q", key, id, note)
	}
	return nil
}

// readsOf reads keys that are drawn evenly from the whole table. The same seed gives each client the same keys again.
func (t *trial) readsOf(seed uint64, clients int, read func(ctx context.Context, client, key int) error) load.Operation {
	keys := make([]*rand.Rand, clients)
	for client := range keys {
		keys[client] = rand.New(rand.NewPCG(seed, uint64(client)))
	}
	return func(ctx context.Context, client int) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return read(ctx, client, 1+keys[client].IntN(t.Rows))
	}
}

func (t *trial) readsThrough(seed uint64, conns []*pgx.Conn) load.Operation {
	return t.readsOf(seed, len(conns), func(ctx context.Context, client, key int) error {
		return readKey(key, conns[client].QueryRow(ctx, readEvent, key))
	})
}

// coldKey warms both sides with the same keys, and times both on others.
func coldKey(t *trial) {
	t.serve(serving{})
	hybrid, plan := t.coldEvents(t.Rows), planFor(1, t.Duration)
	conns, duck := t.connect(1, hybrid), t.duckDBOn(hybrid)
	if !t.ok(nil) {
		return
	}
	statement, err := duck.PrepareContext(t.ctx, readEvent)
	t.ok(err)
	fromDuckDB := func(seed uint64) load.Operation {
		return t.readsOf(seed, 1, func(ctx context.Context, _, key int) error { return readKey(key, statement.QueryRowContext(ctx, key)) })
	}
	load.Repeat(t.ctx, 4*t.Keys, t.readsThrough(0, conns))
	load.Repeat(t.ctx, 4*t.Keys, fromDuckDB(0))
	var ourRuns, theirRuns uint64
	t.compare(t.group("One client", result.Distribution, ""),
		contend(result.Hybrid, 0, func() load.Sample {
			ourRuns++
			return t.observe(func() load.Sample { return load.Run(t.ctx, plan, t.readsThrough(ourRuns, conns)) })
		}),
		contend(result.DuckDB, 0, func() load.Sample {
			theirRuns++
			return load.Run(t.ctx, plan, fromDuckDB(theirRuns))
		}))
}

func coldReads(t *trial) {
	t.serve(serving{})
	hybrid := t.coldEvents(t.Rows)
	pass := func(conns []*pgx.Conn) load.Sample { return load.Repeat(t.ctx, t.Keys, t.readsThrough(0, conns)) }
	t.compare(t.group("One client", result.Distribution, ""),
		contend("a new proxy", 0, func() load.Sample {
			t.serve(serving{})
			conns := t.connect(1, hybrid)
			return t.observe(func() load.Sample { return pass(conns) })
		}),
		contend("the same keys again", 0, func() load.Sample {
			conns := t.connect(1, hybrid)
			pass(conns)
			return t.observe(func() load.Sample { return pass(conns) })
		}))

	herd := t.group("A herd on a new proxy, one read each", result.Herd, "clients")
	for _, clients := range t.Herd {
		t.compare(herd, contend(result.Hybrid, clients, func() load.Sample {
			t.serve(serving{})
			conns := t.connect(clients, hybrid)
			return t.observe(func() load.Sample { return load.Volley(t.ctx, clients, t.readsThrough(1, conns)) })
		}))
	}
}
