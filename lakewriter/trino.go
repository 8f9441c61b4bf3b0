package lakewriter

import (
	"context"
	"fmt"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/trino"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

type throughTrino struct {
	lake            *lake.Lake
	client          *trino.Client
	maxRewriteBytes int64
}

// Trino returns a writer that has Trino make every snapshot. A batch is staged as Parquet behind one private catalog
// row, and one statement writes it to another, so no value is ever part of a statement.
func Trino(l *lake.Lake, client *trino.Client) Writer {
	return throughTrino{l, client, maxRewriteBytes}
}

func (w throughTrino) Stage(ctx context.Context, database string, delta catalog.Delta) (string, error) {
	if w.lake.Reserved(database, delta.Base) {
		return Native(w.lake).Stage(ctx, database, delta)
	}
	workspace := w.lake.Workspace(database)
	defer workspace.Close(ctx)
	// This draft gets no rows. It only creates the table, voids its rows, changes its schema or shortens its history.
	target, err := w.lake.Draft(ctx, database, delta)
	if err != nil {
		return "", err
	}
	defer target.Discard(ctx)
	rows := &staging{lake: w.lake, delta: delta}
	staged, err := w.lake.Overlay(ctx, rows.asDelta(ctx), workspace.Folder())
	if err != nil {
		return "", err
	}
	defer staged.Discard(ctx)
	target.AddSidecars(staged.Irregular()...)
	staged.AddSidecars(target.Irregular()...)
	if rows.inserts+rows.deletes == 0 {
		return target.Commit(ctx)
	}
	targetName, err := workspace.Share(ctx, target)
	if err != nil {
		return "", err
	}
	stagedName, err := workspace.Share(ctx, staged)
	if err != nil {
		return "", err
	}
	before, err := workspace.Location(ctx, targetName)
	if err != nil {
		return "", err
	}
	if err := w.write(ctx, rows, target, w.client.Private(targetName), w.client.Private(stagedName)); err != nil {
		return "", err
	}
	after, err := workspace.Location(ctx, targetName)
	if err != nil {
		return "", err
	}
	if after == before {
		return "", fmt.Errorf("the batch for table %s did not reach the catalog, though Trino reported it written", delta.Table.Name)
	}
	if err := w.lake.Sync(ctx, before, after); err != nil {
		return "", fmt.Errorf("sync the files that Trino wrote: %w", err)
	}
	return after, nil
}

func (w throughTrino) write(ctx context.Context, rows *staging, draft *lake.Draft, target, staged rewrite.LakeTable) error {
	identity := lake.Identity(rows.delta)
	batch := rewrite.LakeBatch{Target: target, Staged: staged, Fields: draft.Fields(lake.AllColumns(rows.delta.Table))}
	statement := batch.Insert()
	if rows.deletes > 0 {
		batch.Removed, batch.Identity = removedColumn.LakeName, draft.Fields(identity)
		batch.Keyed = len(rows.delta.Base.Key) == len(batch.Identity) && len(identity) > 0
		statement = batch.Merge()
	}
	switch changed, err := w.client.Exec(ctx, statement); {
	case err != nil:
		return err
	case changed < rows.inserts+rows.deletes:
		return lake.MissingRow(rows.delta)
	case changed > rows.inserts+rows.deletes:
		return fmt.Errorf("table %s has several rows for one key in %s", rows.delta.Table.Name, rows.delta.Base.Location)
	}
	tidying, err := tidyingStatement(ctx, draft, target, w.maxRewriteBytes)
	if tidying != "" {
		_, err = w.client.Exec(ctx, tidying)
	}
	return err
}
