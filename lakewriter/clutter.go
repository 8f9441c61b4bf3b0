package lakewriter

import (
	"context"
	"math/bits"

	"github.com/hybridproxy/hybridproxy/internal/lake"
)

// Small files fall into tiers by their live rows, each tier tierFiles times the last. A full tier is folded into one
// file of the next, so a row is rewritten a few times in all and a partition has a few dozen small files at most.
// Larger files cost too much for a flush to rewrite, and are left to compaction.
const (
	tierBits     = 3
	tierFiles    = 1 << tierBits
	maxFoldFiles = 64
)

func small(file *lake.File, fileWeight int64) bool { return file.Weight < fileWeight/lake.SmallFiles }

func foldClutter(ctx context.Context, l *lake.Lake, draft *lake.Draft) error {
	// Data goes first, as each data file that is folded leaves fewer deletes to keep.
	data, deletes := draft.BaseFiles()
	for _, files := range [][]*lake.File{data, deletes} {
		chosen, err := clutter(ctx, l, draft, files)
		if err != nil {
			return err
		}
		for _, file := range chosen {
			if err := draft.Fold(ctx, file); err != nil {
				return err
			}
		}
	}
	return nil
}

// clutter returns the files that a flush should fold: full tiers, small files that are mostly dead, and any that the
// draft has emptied. The files are all of rows, or all of deletes.
func clutter(ctx context.Context, l *lake.Lake, draft *lake.Draft, files []*lake.File) (chosen []*lake.File, err error) {
	type tier struct {
		partition string
		height    int
	}
	tiers := map[tier][]*lake.File{}
	for _, file := range files {
		isSmall := small(file, l.FileWeight())
		if !isSmall && !draft.Touched(file) || l.Claimed(file) {
			continue
		}
		switch live, err := draft.Live(ctx, file); {
		case err != nil:
			return nil, err
		case live == 0 || isSmall && 2*live < file.Rows:
			chosen = append(chosen, file)
		case isSmall:
			in := tier{file.Partition, (bits.Len64(uint64(live)) - 1) / tierBits}
			tiers[in] = append(tiers[in], file)
		}
	}
	for _, tier := range tiers {
		if len(tier) >= tierFiles {
			chosen = append(chosen, tier[:min(len(tier), maxFoldFiles)]...)
		}
	}
	return chosen, nil
}
