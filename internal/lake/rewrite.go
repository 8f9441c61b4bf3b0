package lake

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
)

// MaxRewriteFiles is the weight, in full files, that a rewrite can sort at once. It holds that much in memory.
const MaxRewriteFiles = 8

// ErrOvertaken says that a later version lacks a file which a rewrite meant to replace.
var ErrOvertaken = errors.New("the files being compacted have left the table")

// A Rewrite replaces some data files with sorted ones that hold their live rows, while the table moves on. A row that
// is removed meanwhile is then removed from the new files. It is for one goroutine. Call Close when done with it.
type Rewrite struct {
	// MergeDeletes has Commit merge small files of deletes too.
	MergeDeletes bool

	// draft writes the new files. It is never committed, as its base will be out of date.
	draft  *Draft
	inputs []*File
	// settled holds the positions in the inputs that are either not in the new files, or among those removed.
	settled, removed positions
	// checksums holds, by location, those that RecordChecksums has made.
	checksums map[string]datafile.Checksums
}

// storedDraft starts a lasting version with no changes of rows or columns.
func (l *Lake) storedDraft(ctx context.Context, location string) (*Draft, error) {
	base, err := l.version(ctx, location)
	if err != nil {
		return nil, err
	}
	shape, err := storedLayout(base)
	if err != nil {
		return nil, err
	}
	d := l.emptyDraft(base.metadata.Location())
	d.base, d.layout, d.lasting, d.stored = base, shape, true, true
	return d, d.requireKey()
}

// Rewrite starts on some data files of a version, and keeps this proxy's flushes from folding them. With no files it
// only tidies the table's deletes and history.
func (l *Lake) Rewrite(ctx context.Context, location string, inputs []*File) (*Rewrite, error) {
	d, err := l.storedDraft(ctx, location)
	if err != nil {
		return nil, err
	}
	// Estimates of weight may be low, and a batch that is cut in two makes files that overlap.
	d.batchWeight = (MaxRewriteFiles + 2) * l.fileWeight
	r := &Rewrite{draft: d, inputs: inputs, settled: positions{}, removed: positions{}, checksums: map[string]datafile.Checksums{}}
	for _, file := range inputs {
		if r.settled[file.Location], err = d.dead(ctx, file); err != nil {
			return nil, err
		}
	}
	for _, file := range inputs {
		l.claimed.Store(file.Location, r)
	}
	return r, nil
}

// Claimed says whether a rewrite is at work on a file.
func (l *Lake) Claimed(file *File) bool {
	_, claimed := l.claimed.Load(file.Location)
	return claimed
}

// Close removes the new files, unless a version has been written that lists them.
func (r *Rewrite) Close(ctx context.Context) {
	for _, file := range r.inputs {
		r.draft.lake.claimed.CompareAndDelete(file.Location, r)
	}
	r.draft.Discard(ctx)
}

// Base returns the version that the rewrite started from.
func (r *Rewrite) Base() catalog.Version { return catalog.Version{Location: r.draft.base.location} }

// Live returns the rows that the new files must hold, and an estimate of their weight.
func (r *Rewrite) Live() (rows, weight int64) {
	for _, file := range r.inputs {
		dead := int64(r.settled[file.Location].GetCardinality())
		rows, weight = rows+file.Rows-dead, weight+file.LiveWeight(dead)
	}
	return rows, weight
}

// Outputs returns the new files.
func (r *Rewrite) Outputs() []*File { return r.draft.added }

// Write writes the new files, in the proxy.
func (r *Rewrite) Write(ctx context.Context) error {
	select {
	case r.draft.lake.sorting <- struct{}{}:
		defer func() { <-r.draft.lake.sorting }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for _, file := range r.inputs {
		if err := r.draft.Fold(ctx, file); err != nil {
			return err
		}
	}
	if err := r.draft.writeRows(ctx); err != nil {
		return err
	}
	return r.seal(ctx)
}

// seal makes the new files durable, so that Commit has little to wait for.
func (r *Rewrite) seal(ctx context.Context) error {
	rows, _ := r.Live()
	for _, file := range r.Outputs() {
		rows -= file.Rows
	}
	if rows != 0 {
		return fmt.Errorf("compacting %s would change its number of rows by %d", r.draft.base.location, -rows)
	}
	return r.draft.lake.storeOf(r.draft.folder).Sync(ctx, r.draft.written)
}

// Check returns ErrOvertaken if the rewrite cannot be committed on top of a version.
func (r *Rewrite) Check(ctx context.Context, location string) error {
	_, err := r.onto(ctx, location)
	return err
}

func (r *Rewrite) onto(ctx context.Context, location string) (*Draft, error) {
	d, err := r.draft.lake.storedDraft(ctx, location)
	if err == nil && slices.ContainsFunc(r.inputs, func(file *File) bool { return d.liveData()[file.Location] == nil }) {
		return nil, ErrOvertaken
	}
	return d, err
}

// CatchUp finds in the new files the rows that a later version has removed. Commit then has only the rest to find.
func (r *Rewrite) CatchUp(ctx context.Context, location string) error {
	later, err := r.onto(ctx, location)
	if err != nil {
		return err
	}
	l, shape := r.draft.lake, r.draft.layout
	identity := Identity(catalog.Delta{Table: shape.table, Base: catalog.Version{Key: shape.table.Key}})
	s, key := l.newSearch(shape, identity), make(catalog.Row, len(identity))
	fields := shape.fieldsOf(identity)
	for _, file := range r.inputs {
		fresh, err := later.dead(ctx, file)
		if err != nil {
			return err
		}
		fresh.AndNot(r.settled[file.Location])
		r.settled[file.Location].Or(fresh)
		err = l.eachGroup(ctx, file, func(g group) (err error) {
			if !fresh.IntersectsWithInterval(uint64(g.First), uint64(g.First+g.Rows)) {
				return nil
			}
			vectors := make([]*cell.Vector, len(fields))
			for i, field := range fields {
				c, err := l.chunk(ctx, g, field)
				if err != nil {
					return err
				}
				vectors[i] = c.Vector
			}
			for _, row := range rowsIn(g, fresh) {
				for i, vector := range vectors {
					if key[i] = (catalog.Value{Null: vector.Null(row)}); !key[i].Null {
						key[i].Text = fields[i].Type.Text(vector.At(row))
					}
				}
				if !s.add(key, 1) {
					return r.mismatch()
				}
			}
			if s.bytes >= maxSearchBytes {
				err = r.remove(ctx, s)
				s = l.newSearch(shape, identity)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return r.remove(ctx, s)
}

// rowsIn returns the rows of a row group whose positions are in a set.
func rowsIn(g group, set *roaring.Bitmap) (rows []int) {
	positions := set.Iterator()
	for positions.AdvanceIfNeeded(uint32(g.First)); positions.HasNext() && int(positions.PeekNext()) < g.First+g.Rows; {
		rows = append(rows, int(positions.Next())-g.First)
	}
	return rows
}

func (r *Rewrite) mismatch() error {
	return fmt.Errorf("the compacted files of %s do not hold each removed row once", r.draft.base.location)
}

func (r *Rewrite) remove(ctx context.Context, s *search) error {
	keyed := len(r.draft.layout.table.Key) > 0
	err := s.run(ctx, &version{data: r.Outputs()}, func(g group, matches []match) error {
		for _, m := range matches {
			if s.keys[m.key] > 0 && r.removed.of(g.file.Location).CheckedAdd(uint32(g.First+m.row)) {
				s.keys[m.key]--
			} else if keyed { // Rows with one key might differ elsewhere, and the wrong one be removed.
				return r.mismatch()
			}
		}
		return nil
	})
	for _, copies := range s.keys {
		if copies > 0 && err == nil {
			return r.mismatch()
		}
	}
	return err
}

// Commit writes a version with the rows of a later one, in which the new files replace the old. It drops the snapshots
// that were superseded before expiry. It may be called again with a still later version.
func (r *Rewrite) Commit(ctx context.Context, location string, expiry time.Time) (string, error) {
	if err := r.CatchUp(ctx, location); err != nil {
		return "", err
	}
	d, err := r.onto(ctx, location)
	if err != nil {
		return "", err
	}
	defer d.Discard(ctx)
	d.expiry, d.checksums = expiry, r.checksums
	for _, file := range r.inputs {
		d.drop(file)
	}
	for _, file := range r.Outputs() {
		d.added, d.liveData()[file.Location] = append(d.added, file), file
	}
	for location, set := range r.removed {
		d.removed[location] = set.Clone()
	}
	for _, deletes := range d.base.deletes {
		live, err := d.Live(ctx, deletes)
		if err == nil && stale(deletes, live) {
			err = d.Fold(ctx, deletes)
		}
		if err != nil {
			return "", err
		}
	}
	if r.MergeDeletes {
		for _, deletes := range d.lake.scattered(d.base.deletes) {
			if err := d.Fold(ctx, deletes); err != nil {
				return "", err
			}
		}
	}
	next, err := d.Commit(ctx)
	if err == nil {
		r.draft.written = nil
	}
	return next, err
}
