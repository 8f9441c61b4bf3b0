package lakewriter

import (
	"context"
	"fmt"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/trino"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

type throughTrino struct {
	lake   *lake.Lake
	client *trino.Client
}

// Trino returns a writer that has Trino write every batch. A batch is staged as Parquet behind one private catalog
// row, and one statement writes it to another, so no value is ever part of a statement.
func Trino(l *lake.Lake, client *trino.Client) Writer {
	return throughTrino{l, client}
}

func (w throughTrino) Stage(ctx context.Context, database string, delta catalog.Delta) (string, error) {
	// Trino fails a statement that writes to more than a hundred partitions.
	if w.lake.Reserved(database, delta.Base) || len(delta.Table.PartitionBy) > 0 {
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
	crashpoint.TrinoWrote.Pass()
	after, err := workspace.Location(ctx, targetName)
	if err != nil {
		return "", err
	}
	if after == before {
		return "", fmt.Errorf("the batch for table %s did not reach the catalog, though Trino reported it written", delta.Table.Name)
	}
	adopted, err := w.lake.AdoptSnapshot(ctx, before, after)
	if err != nil {
		return "", fmt.Errorf("take over the files that Trino wrote: %w", err)
	}
	return w.tidy(ctx, adopted)
}

// tidy folds small files in the proxy, which takes a fraction of the time of any statement. That is a snapshot of its
// own, so it waits until there is enough to gain.
func (w throughTrino) tidy(ctx context.Context, location string) (string, error) {
	const leastFiles = 32
	draft, err := w.lake.Refold(ctx, location)
	if err != nil {
		return "", err
	}
	defer draft.Discard(ctx)
	if data, deletes := draft.BaseFiles(); len(data)+len(deletes) < leastFiles {
		return location, nil
	}
	if err := foldClutter(ctx, w.lake, draft); err != nil {
		return "", err
	}
	return draft.Commit(ctx)
}

// Rewrite has the cluster sort any job that fills more than one file.
func (w throughTrino) Rewrite(ctx context.Context, database string, job *lake.Rewrite) error {
	if _, weight := job.Live(); weight < 2*w.lake.FileWeight() || job.Partitioned() || w.lake.Reserved(database, job.Base()) {
		return job.Write(ctx)
	}
	workspace := w.lake.Workspace(database)
	defer workspace.Close(ctx)
	plan, err := job.Delegate(ctx, workspace)
	if err != nil {
		return err
	}
	statement := rewrite.LakeSort{
		Source: w.client.Private(plan.Source), Target: w.client.Private(plan.Target),
		Fields: plan.Fields, SortBy: plan.SortBy, Piece: plan.Piece, PieceRows: plan.PieceRows,
	}
	if _, err := w.client.Exec(ctx, statement.Insert()); err != nil {
		return err
	}
	written, err := workspace.Location(ctx, plan.Target)
	if err != nil {
		return err
	}
	if adopted, err := job.Adopt(ctx, written); adopted || err != nil {
		return err
	}
	return job.Write(ctx)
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
	return nil
}
