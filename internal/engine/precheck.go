package engine

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// maxOpenFiles is how many files one scan copies or checks at once.
const maxOpenFiles = 8

// checkInPlace looks for damage in the files that Trino is about to read, as far as the proxy can.
func (o overlays) checkInPlace(ctx context.Context, l *lake.Lake, scan rewrite.Scan) error {
	plans, err := o.plans(ctx)
	if err != nil {
		return err
	}
	checks, ctx := errgroup.WithContext(ctx)
	checks.SetLimit(maxOpenFiles)
	for _, input := range scan.Inputs {
		draft := o[input.Table.ID]
		plan, fields := draft.Prune(plans[input.Table.ID], input), draft.Fields(input.Columns)
		for _, file := range slices.Concat(plan.Whole, plan.Thinned, plan.Deletes) {
			checks.Go(func() error { return l.CheckInPlace(ctx, file, fields) })
		}
	}
	return checks.Wait()
}
