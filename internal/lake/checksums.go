package lake

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/apache/iceberg-go"

	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
)

type readerFunc func(buffer []byte, offset int64) (int, error)

func (f readerFunc) ReadAt(buffer []byte, offset int64) (int, error) { return f(buffer, offset) }

// unchecked reads a file's bytes as they are, by a method of its store.
func unchecked(ctx context.Context, file *File, read func(context.Context, string, []byte, int64) error) io.ReaderAt {
	return readerFunc(func(buffer []byte, offset int64) (int, error) {
		if err := read(ctx, file.Location, buffer, offset); err != nil {
			return 0, explainLoss(file.Location, err)
		}
		return len(buffer), nil
	})
}

// source reads a file, and fails rather than give a byte that is damaged. It is for one goroutine.
func (l *Lake) source(ctx context.Context, file *File) (*io.SectionReader, error) {
	if file.foreign {
		return io.NewSectionReader(unchecked(ctx, file, l.storeOf(file.Location).ReadAt), 0, file.Bytes), nil
	}
	checksums, err := l.checksumsOf(ctx, file)
	return l.checked(ctx, file, checksums), err
}

// checked goes past a cached copy that is damaged, so that a file which has been restored can be read at once.
func (l *Lake) checked(ctx context.Context, file *File, checksums datafile.Checksums) *io.SectionReader {
	from := l.storeOf(file.Location)
	cached := checksums.Checked(unchecked(ctx, file, from.ReadAt))
	return io.NewSectionReader(readerFunc(func(buffer []byte, offset int64) (int, error) {
		n, err := cached.ReadAt(buffer, offset)
		if errors.Is(err, datafile.ErrDamaged) || errors.Is(err, io.ErrUnexpectedEOF) {
			return checksums.Checked(unchecked(ctx, file, from.ReadUncached)).ReadAt(buffer, offset)
		}
		return n, err
	}), 0, file.Bytes)
}

// checksumsOf returns those in the file's entry. A file that has none is validated, and then taken as it is.
func (l *Lake) checksumsOf(ctx context.Context, file *File) (datafile.Checksums, error) {
	if !file.checksums.Missing() {
		return file.checksums, nil
	}
	return l.validated.Get(ctx, file.Location, func() (datafile.Checksums, int, error) {
		checksums, err := l.computeChecksums(ctx, file)
		if err == nil {
			err = datafile.Validate(l.checked(ctx, file, checksums), file.entry.DataFile(), file.fields)
		}
		return checksums, checksums.Bytes() + len(file.Location), err
	})
}

func (l *Lake) computeChecksums(ctx context.Context, file *File) (checksums datafile.Checksums, err error) {
	err = l.readWhole(ctx, file.Location, func(content io.Reader) error {
		checksums, err = datafile.ComputeChecksums(content, file.Bytes)
		return err
	})
	return checksums, err
}

func (l *Lake) readWhole(ctx context.Context, location string, read func(io.Reader) error) error {
	content, err := l.storeOf(location).Open(ctx, location)
	if err != nil {
		return explainLoss(location, err)
	}
	return errors.Join(read(content), content.Close())
}

// Copy copies a whole file from the warehouse, and then fails if it is damaged.
func (l *Lake) Copy(ctx context.Context, file *File, to io.Writer) error {
	checksums, err := l.checksumsOf(ctx, file)
	if err != nil {
		return err
	}
	return l.readWhole(ctx, file.Location, func(content io.Reader) error { return checksums.CheckAll(io.TeeReader(content, to)) })
}

// CheckFiles reads all of a version's files of rows and of deletes. Its error names each that is damaged or unreadable.
func (l *Lake) CheckFiles(ctx context.Context, location string) error {
	v, err := l.version(ctx, location)
	if err != nil {
		return err
	}
	var findings []string
	for _, file := range slices.Concat(v.data, v.deletes) {
		err := l.Copy(ctx, file, io.Discard)
		if err == nil && !file.checksums.Missing() { // Checksums say nothing of the manifest's statistics.
			err = datafile.Validate(l.checked(ctx, file, file.checksums), file.entry.DataFile(), file.fields)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			findings = append(findings, file.Location+": "+oneLine(err))
		}
	}
	if len(findings) > 0 {
		return errors.New(strings.Join(findings, "; "))
	}
	return nil
}

// withChecksums returns the description of a file that another writer has just made, with its checksums.
func (l *Lake) withChecksums(ctx context.Context, file *File, spec iceberg.PartitionSpec) (iceberg.DataFile, error) {
	checksums, err := l.computeChecksums(ctx, file)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", file.Location, err)
	}
	return checksums.AddTo(file.entry.DataFile(), spec)
}

// RecordChecksums validates files that have no checksums, up to a rewrite's weight, and has Commit add theirs to the
// manifests. It returns how many it has recorded, and the failures of those that it passed over.
func (r *Rewrite) RecordChecksums(ctx context.Context, files []*File) (recorded int, failures error) {
	l := r.draft.lake
	var weight int64
	for _, file := range files {
		if weight >= MaxRewriteFiles*l.fileWeight || ctx.Err() != nil {
			break
		}
		checksums, err := l.checksumsOf(ctx, file)
		if err != nil {
			failures = errors.Join(failures, fmt.Errorf("validate %s: %w", file.Location, err))
			continue
		}
		r.checksums[file.Location] = checksums
		weight += file.Weight
	}
	return len(r.checksums), failures
}

// entryOf returns a file's entry for a new manifest.
func (d *Draft) entryOf(file *File) (iceberg.ManifestEntry, error) {
	checksums, gained := d.checksums[file.Location]
	if !gained {
		return file.entry, nil
	}
	old := file.entry
	about, err := checksums.AddTo(old.DataFile(), d.base.metadata.PartitionSpec())
	return iceberg.NewManifestEntry(old.Status(), new(old.SnapshotID()), new(old.SequenceNum()), old.FileSequenceNum(), about), err
}
