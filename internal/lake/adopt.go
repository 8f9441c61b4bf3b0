package lake

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"
)

// AdoptSnapshot takes the one snapshot that another writer has added in going from one version to a later one. It
// returns a durable version that has the same snapshot on top of the first, but with checksums for the new files.
func (l *Lake) AdoptSnapshot(ctx context.Context, from, to string) (string, error) {
	const maxReads = 8
	d, err := l.storedDraft(ctx, from)
	if err != nil {
		return "", err
	}
	defer d.Discard(ctx)
	theirs, err := l.version(ctx, to)
	if err != nil {
		return "", err
	}
	if theirs.metadata.CurrentSnapshot() == nil || theirs.metadata.LastSequenceNumber() != d.base.metadata.LastSequenceNumber()+1 {
		return "", fmt.Errorf("%s is not one snapshot ahead of %s", to, from)
	}
	d.adoptedSummary = theirs.metadata.CurrentSnapshot().Summary
	// What their version lists is struck off, which leaves what it has dropped.
	for _, file := range slices.Concat(d.base.data, d.base.deletes) {
		d.dropped[file.Location] = true
	}
	for _, file := range slices.Concat(theirs.data, theirs.deletes) {
		if d.dropped[file.Location] {
			delete(d.dropped, file.Location)
		} else {
			d.added, d.written = append(d.added, file), append(d.written, file.Location)
		}
	}
	reads, readCtx := errgroup.WithContext(ctx)
	reads.SetLimit(maxReads)
	for i, file := range d.added {
		reads.Go(func() error {
			about, err := l.withChecksums(readCtx, file, d.base.metadata.PartitionSpec())
			if err == nil {
				d.added[i] = addedFile(about)
			}
			return err
		})
	}
	if err := reads.Wait(); err != nil {
		return "", err
	}
	return d.Commit(ctx)
}
