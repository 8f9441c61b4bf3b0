package engine_test

import (
	"context"
	"fmt"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/engine"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

func limitedRig(t *testing.T, rows int, limits engine.Limits) *rig {
	l, accounts := laketest.Open(t, lake.Config{}), laketest.Accounts(0)
	delta := laketest.Delta(accounts, laketest.Write(t, l, laketest.Delta(accounts, "", laketest.Range(1, 0, rows)...)))
	embedded, err := engine.EmbeddedWithin(l, t.TempDir(), limits)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, embedded.Close()) })
	return &rig{t, embedded, l, nil, delta}
}

// hold starts a scan of every pair of rows, and stops it at its first row. Finish lets it go on, and counts its rows.
func (r *rig) hold() (finish func() int) {
	started, resume, ended := make(chan struct{}), make(chan struct{}), make(chan error, 1)
	rows, own := 0, *r
	go func() {
		ended <- own.run(r.Context(), "SELECT a.id + b.id FROM $0 AS a, $0 AS b", func(catalog.Row) error {
			if rows++; rows == 1 {
				close(started)
				select {
				case <-resume:
				case <-r.Context().Done():
				}
			}
			return nil
		}, pgtype.Int8OID)
	}()
	<-started
	return func() int {
		close(resume)
		require.NoError(r, <-ended)
		return rows
	}
}

// A watchedContext calls onDone when it is asked for its channel, as by a scan that begins to wait for its turn.
type watchedContext struct {
	context.Context
	onDone func()
}

func (c watchedContext) Done() <-chan struct{} {
	c.onDone()
	return c.Context.Done()
}

func TestScansQueue(t *testing.T) {
	r := limitedRig(t, 100, engine.Limits{Concurrency: 2})
	finishFirst, finishSecond := r.hold(), r.hold()
	enqueue := func(ctx context.Context) <-chan error {
		waiting, ended := make(chan struct{}), make(chan error, 1)
		ctx = watchedContext{ctx, sync.OnceFunc(func() { close(waiting) })}
		go func() {
			ended <- r.run(ctx, "SELECT count(*) FROM $1", laketest.Collect(new([]catalog.Row)), pgtype.Int8OID)
		}()
		<-waiting
		return ended
	}
	patient := enqueue(t.Context())
	ctx, cancel := context.WithCancel(t.Context())
	impatient := enqueue(ctx)
	cancel()
	require.ErrorIs(t, <-impatient, context.Canceled)
	require.Empty(t, patient, "a third scan ran")
	require.Equal(t, 100*100, finishFirst())
	require.NoError(t, <-patient)
	require.Equal(t, 100*100, finishSecond())
}

func TestScansSpillUpToALimit(t *testing.T) {
	const rows, memoryBytes = 1000, 2 * engine.MinScanMemoryBytes
	// The million distinct texts take twice a scan's memory.
	const large = "SELECT count(*) FROM (SELECT DISTINCT concat(a.note, repeat('.', 120), b.note) FROM $0 AS a, $0 AS b)"
	roomy := limitedRig(t, rows, engine.Limits{MemoryBytes: memoryBytes, Concurrency: 2})
	require.Equal(t, []catalog.Row{laketest.Row(rows * rows)}, roomy.rows(large, pgtype.Int8OID))

	tight := limitedRig(t, rows, engine.Limits{MemoryBytes: memoryBytes, SpillBytes: 2 << 20, Concurrency: 2})
	finish := tight.hold()
	refusal := pgerr.From(tight.run(t.Context(), large, laketest.Collect(new([]catalog.Row)), pgtype.Int8OID))
	require.Equal(t, "53200", refusal.Code, refusal.Message)
	require.Contains(t, refusal.Message, fmt.Sprintf("%d MB of memory and 1 MB of disk", engine.MinScanMemoryBytes>>20))
	require.Contains(t, refusal.Hint, "--engine-memory-mb")
	require.Equal(t, []catalog.Row{laketest.Row(rows)}, tight.rows("SELECT count(*) FROM $1", pgtype.Int8OID))
	require.Equal(t, rows*rows, finish())
}
