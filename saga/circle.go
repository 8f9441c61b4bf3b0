package saga

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"
)

// A circle is a set of tables that a transaction or a foreign key has ever joined. It is leased as one and flushed under
// one snapshot, so its past holds whole transactions however many proxies run. Circles only grow.

// tangled says that some circles must be joined before a flush.
type tangled struct{ sets [][]int64 }

func (*tangled) Error() string { return "tables of different circles were written together" }

// checkCircles runs under a flush's snapshot. Whoever first flushes a saga thus sees it pending in all its tables.
func checkCircles(ctx context.Context, tx pgx.Tx) error {
	rows, _ := tx.Query(ctx, tangledCirclesQuery)
	sets, err := pgx.CollectRows(rows, pgx.RowTo[[]int64])
	if err == nil && len(sets) > 0 {
		return &tangled{sets}
	}
	return err
}

// joinCircles has every proxy flush again, and so finds what overlapping sets have left unjoined.
func (d *database) joinCircles(ctx context.Context, tangle *tangled) error {
	for _, set := range tangle.sets {
		// The new fence voids a flush that began under the old circles.
		_, err := d.pool.Exec(ctx, "UPDATE hybrid_store.ledger SET circle = $1, fence = fence + 1 WHERE circle = ANY ($2)", slices.Min(set), set)
		if err != nil {
			return err
		}
	}
	return d.wantFlushOfAll(ctx)
}

func (d *database) wantFlushOfAll(ctx context.Context) error {
	if !d.listening.Load() {
		d.wantFlush()
	}
	_, err := d.pool.Exec(ctx, "NOTIFY hybridproxy, 'wanted'")
	return err
}
