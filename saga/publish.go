package saga

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/metrics"
)

// publish makes the public catalog rows follow the ledger, and then tells those who wait.
func (d *database) publish(ctx context.Context) error {
	// Taking this connection first keeps the lake's own, which logins share, from being held while it is waited for.
	err := d.pool.Hold(ctx, func(ctx context.Context, _ *pgx.Conn) error { return d.publishEntries(ctx) })
	if err != nil {
		d.unpublished.Store(true)
		return fmt.Errorf("update the Iceberg catalog: %w", err)
	}
	if !d.listening.Load() {
		d.flushed.send()
	}
	return nil
}

func (d *database) publishEntries(ctx context.Context) error {
	var (
		tableIDs  []int64
		locations []string
	)
	err := d.Lake.Publish(ctx, d.name, func(ctx context.Context) (entries []lake.Entry, err error) {
		entries, tableIDs, err = d.publicEntries(ctx)
		for _, entry := range entries {
			locations = append(locations, entry.Location)
		}
		return entries, err
	})
	if err != nil {
		return err
	}
	crashpoint.Published.Pass()
	_, err = d.pool.Exec(ctx, markPublishedQuery, tableIDs, locations)
	return err
}

func (d *database) publicEntries(ctx context.Context) (entries []lake.Entry, tableIDs []int64, err error) {
	var (
		entry   lake.Entry
		tableID int64
	)
	rows, _ := d.pool.Query(ctx, publicEntriesQuery)
	_, err = pgx.ForEachRow(rows, []any{&entry.Schema, &entry.Name, &entry.Location, &tableID}, func() error {
		entries, tableIDs = append(entries, entry), append(tableIDs, tableID)
		return nil
	})
	return entries, tableIDs, err
}

func unpublish(ctx context.Context, l *lake.Lake, name string) error {
	return l.Publish(ctx, name, func(context.Context) ([]lake.Entry, error) { return nil, nil })
}

// awaitIntrusions undoes each outside commit that watchServer finds.
func (d *database) awaitIntrusions(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-d.intruded:
			if err := d.undoIntrusions(ctx); err != nil && ctx.Err() == nil {
				d.Log.Warn().Err(err).Msg("cannot undo or record an outside writer's commit")
			}
		}
	}
}

// undoIntrusions reports outside writers. They do no harm, since only the ledger says which version is a table's.
func (d *database) undoIntrusions(ctx context.Context) error {
	intrusions, err := d.Lake.UndoIntrusions(ctx, d.name)
	if err != nil || len(intrusions) == 0 {
		return err
	}
	entries, tableIDs, err := d.publicEntries(ctx)
	for _, intrusion := range intrusions {
		metrics.Intrusions.Inc()
		d.Log.Error().Str("table", intrusion.Namespace+"."+intrusion.Name).Str("location", intrusion.Location).
			Msg("an outside writer committed to a hybrid table, and its commit was undone")
		if i := slices.IndexFunc(entries, func(entry lake.Entry) bool { return intrusion.Concerns(d.name, entry) }); i >= 0 && err == nil {
			_, err = d.pool.Exec(ctx, "UPDATE hybrid_store.ledger SET intrusion = $2 WHERE table_id = $1", tableIDs[i], intrusion.Location)
		}
	}
	return err
}
