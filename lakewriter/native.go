package lakewriter

import (
	"context"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
)

type native struct{ lake *lake.Lake }

// Native returns a writer that writes the files itself, with one snapshot for each batch.
func Native(l *lake.Lake) Writer { return native{l} }

func (n native) Stage(ctx context.Context, database string, delta catalog.Delta) (string, error) {
	draft, err := n.lake.Draft(ctx, database, delta)
	if err != nil {
		return "", err
	}
	defer draft.Discard(ctx)
	if err := draft.Apply(ctx); err != nil {
		return "", err
	}
	if err := foldClutter(ctx, n.lake, draft); err != nil {
		return "", err
	}
	return draft.Commit(ctx)
}

func (native) Rewrite(ctx context.Context, _ string, job *lake.Rewrite) error { return job.Write(ctx) }
