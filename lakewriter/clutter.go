package lakewriter

import (
	"context"
	"math/bits"

	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// Small files fall into tiers by their live rows, each tier tierFiles times the last. A full tier is folded into one
// file of the next, so a row is rewritten a few times in all and a table has a few dozen small files at most.
// Larger files cost too much for a flush to rewrite.
const (
	tierBits      = 3
	tierFiles     = 1 << tierBits
	maxFoldFiles  = 64
	maxSmallRows  = 1 << 18
	maxSmallBytes = 2 << 20
)

func small(file *lake.File) bool { return file.Rows < maxSmallRows && file.Bytes < maxSmallBytes }

// clutter returns the files that a flush should fold: full tiers, small files that are mostly dead, and any that the
// draft has emptied. The files are all of rows, or all of deletes.
func clutter(ctx context.Context, draft *lake.Draft, files []*lake.File) (chosen []*lake.File, err error) {
	var tiers [64/tierBits + 1][]*lake.File
	for _, file := range files {
		if !small(file) && !draft.Touched(file) {
			continue
		}
		switch live, err := draft.Live(ctx, file); {
		case err != nil:
			return nil, err
		case live == 0 || small(file) && 2*live < file.Rows:
			chosen = append(chosen, file)
		case small(file):
			tier := (bits.Len64(uint64(live)) - 1) / tierBits
			tiers[tier] = append(tiers[tier], file)
		}
	}
	for _, tier := range tiers {
		if len(tier) >= tierFiles {
			chosen = append(chosen, tier[:min(len(tier), maxFoldFiles)]...)
		}
	}
	return chosen, nil
}

// Trino writes a file of deletes for each data file that a batch touches, and drops one only when it rewrites every
// data file that has any. That takes a statement and a snapshot of its own, so it waits until there is enough to gain.
const (
	trinoClutterFiles = 32
	maxRewriteBytes   = 256 << 20
)

// tidyingStatement returns what Trino should run to keep a table's files few, or "".
func tidyingStatement(ctx context.Context, draft *lake.Draft, table rewrite.LakeTable, maxBytes int64) (string, error) {
	data, deletes := draft.BaseFiles()
	if len(data)+len(deletes) < trinoClutterFiles {
		return "", nil
	}
	var gain int
	var size int64
	for _, file := range data {
		deleteFiles, err := draft.DeleteFiles(ctx, file)
		if err != nil {
			return "", err
		}
		if deleteFiles > 0 || file.Bytes < maxSmallBytes {
			gain, size = gain+1+deleteFiles, size+file.Bytes
		}
	}
	if gain < trinoClutterFiles {
		return "", nil
	}
	if size <= maxBytes {
		return rewrite.OptimizeLakeTable(table, maxSmallBytes), nil
	}
	// That much is work for compaction. A flush can still merge the small data files.
	chosen, err := clutter(ctx, draft, data)
	if err != nil || len(chosen) < trinoClutterFiles {
		return "", err
	}
	locations := make([]string, len(chosen))
	for i, file := range chosen {
		locations[i] = file.Location
	}
	return rewrite.OptimizeLakeFiles(table, locations), nil
}
