package crash

import (
	"context"
	_ "embed"
	"fmt"
)

// A Plant is real damage to a seed's database, which shows that the oracle can fail.
type Plant string

//go:embed tamper.sql
var tamper string

// plant does its damage while flushing is paused, each kind to a transaction of its own.
func (t *trial) plant(ctx context.Context, plants []Plant) error {
	if len(plants) == 0 {
		return nil
	}
	return t.withClient(ctx, func(c client) error {
		// Postgres keeps its own copy of each damaged row, or the proxy's error over a missing one would speak first.
		if err := c.run(ctx, "ALTER TABLE transfers SET (hybrid.resident_rows = -1)"); err != nil {
			return err
		}
		if err := c.run(ctx, "CALL hybrid.pause()"); err != nil {
			return err
		}
		for i, plant := range plants {
			if err := t.damage(ctx, c, plant, &transaction{what: "planted " + string(plant), id: idsPerScript - int64(i) - 1}); err != nil {
				return err
			}
		}
		return c.run(ctx, "CALL hybrid.resume()")
	})
}

func (t *trial) damage(ctx context.Context, c client, plant Plant, tx *transaction) error {
	tx.insert("transfers", newTransfer(tx, tx.id).fields())
	if tx.sign(); plant == "torn" {
		tx.statements = tx.statements[1:]
	}
	if err := t.commit(ctx, c, tx); err != nil {
		return err
	}
	switch plant {
	case "lost":
		return c.run(ctx, fmt.Sprintf(tamper, "DELETE FROM %1$s", tx.id))
	case "duplicate":
		return c.run(ctx, fmt.Sprintf(tamper, "INSERT INTO %1$s SELECT * FROM %1$s", tx.id))
	case "torn": // Its client never heard, so it may be there or not, but not in part.
		tx.outcome = inDoubt
	case "early": // It passes for a lake commit, though the lake cannot have it.
		tx.lake = true
		t.checkReceipt(ctx, tx)
		return t.checkLake(ctx, "the Iceberg reader before recovery", promisedToLake)
	}
	return nil
}
