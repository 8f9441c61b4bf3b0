package lake

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
	"github.com/hybridproxy/hybridproxy/internal/lake/store"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// CheckLocal checks all that an engine will read for some fields of a file, in the file or its copy at path. Engines
// know nothing of our checksums, so call it before every scan. A file of deletes is checked whatever the fields.
func (l *Lake) CheckLocal(ctx context.Context, file *File, path string, fields []rewrite.LakeField) error {
	ids := []int{datafile.DeletedPath.ID, datafile.DeletedPosition.ID}
	for _, field := range fields {
		ids = append(ids, field.ID)
	}
	if err := l.checkLocal(ctx, file, path, ids); err != nil {
		return fmt.Errorf("read %s: %w", file.Location, err)
	}
	return nil
}

func (l *Lake) checkLocal(ctx context.Context, file *File, path string, fieldIDs []int) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	checksums, err := l.checksumsOf(ctx, file)
	if err != nil {
		return err
	}
	local, err := os.Open(path)
	if err != nil {
		return explainLoss(file.Location, err)
	}
	defer local.Close()
	about, err := local.Stat()
	if err != nil {
		return err
	}
	if err := checksums.CheckSize(about.Size()); err != nil {
		return err
	}
	blocks, err := file.blockMap(local, checksums)
	if err != nil {
		return err
	}
	return blocks.Check(local, fieldIDs)
}

// CheckInPlace is CheckLocal for an engine that reads the warehouse itself. Of a file in S3 it checks only the footer,
// and that once: to fetch the rest would have one proxy read all that a cluster does.
func (l *Lake) CheckInPlace(ctx context.Context, file *File, fields []rewrite.LakeField) error {
	if path, local := store.LocalPath(file.Location); local {
		return l.CheckLocal(ctx, file, path, fields)
	}
	if file.checksums.Missing() || file.entry.SequenceNum() < 0 { // The latter was written for this scan.
		return nil
	}
	if _, err := file.blockMap(unchecked(ctx, file, l.storeOf(file.Location).ReadUncached), file.checksums); err != nil {
		return fmt.Errorf("read %s: %w", file.Location, err)
	}
	return nil
}

// blockMap reads the footer once. What scans need of it is kept apart from the footers that lookups need.
func (f *File) blockMap(content io.ReaderAt, checksums datafile.Checksums) (*datafile.BlockMap, error) {
	if known := f.blocks.Load(); known != nil {
		return known, nil
	}
	blocks, err := datafile.ReadBlockMap(content, checksums)
	if err == nil {
		f.blocks.Store(blocks)
	}
	return blocks, err
}

// FieldNames returns the file's own names for its fields, by their IDs, once CheckLocal has passed. The map is shared.
func (f *File) FieldNames() map[int]string { return f.blocks.Load().Names }
