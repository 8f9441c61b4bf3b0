package lake

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/table"
	"github.com/google/uuid"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

const (
	dataFolder     = "/data"
	metadataFolder = "/metadata"
	maxSearchBytes = 16 << 20
)

// A Draft is the next version of a table while it is being written. It only adds files, so any number of drafts may
// share a base. It is for one goroutine. Call Discard when done with it.
type Draft struct {
	lake  *Lake
	delta catalog.Delta
	// base holds the rows that the draft starts with: none after a rebuild.
	base *version
	// folder gets the new files.
	folder string
	// lasting says that the version is meant for the ledger, and not for one statement.
	lasting bool
	// stored says that the layout is the base's own account of itself, and that the table's rows stay the same.
	stored bool
	// repartitioned says that no file of the base may stay.
	repartitioned bool
	// expiry drops the snapshots that were superseded before it.
	expiry time.Time

	layout *layout
	lastID int
	batch  batch
	// batchWeight bounds the draft's memory.
	batchWeight int64

	added []*File
	// dropped holds the locations of the base's files that the draft leaves out, and kept its other data files.
	dropped map[string]bool
	kept    map[string]*File
	// removed holds the positions that the draft has yet to write to a file of deletes.
	removed positions
	// checksums holds, by location, those that files of the base gain.
	checksums map[string]datafile.Checksums
	// adoptedSummary is that of the other writer's snapshot, if the draft repeats one.
	adoptedSummary *table.Summary
	// written holds the locations that Discard removes.
	written []string
}

// Draft starts a lasting version from a delta's base, in the table's own folder. It does not apply the changes.
func (l *Lake) Draft(ctx context.Context, database string, delta catalog.Delta) (*Draft, error) {
	name := catalog.LakeName(delta.Table.Name) + "-" + uuid.NewString()
	d, err := l.newDraft(ctx, delta, l.homeOf(database).Root+"/"+catalog.LakeName(database)+"/"+name)
	if err != nil {
		return nil, err
	}
	d.folder, d.lasting = d.base.metadata.Location(), true
	if delta.Base.Location == "" {
		if err := l.noteFolder(ctx, database, d.folder); err != nil {
			return nil, err
		}
	}
	return d, cmp.Or(d.requireKey(), d.repartition())
}

// Overlay returns a draft for one statement to read: the base with the changes applied, whose new files are in folder.
func (l *Lake) Overlay(ctx context.Context, delta catalog.Delta, folder string) (*Draft, error) {
	if delta.Rebuild {
		delta.Base.Location = ""
	}
	d, err := l.newDraft(ctx, delta, folder)
	if err != nil {
		return nil, err
	}
	d.keepPartitionSources()
	if err := d.Apply(ctx); err != nil {
		d.Discard(ctx)
		return nil, err
	}
	return d, nil
}

// Refold starts a lasting version with the rows and columns of another, in which to fold files.
func (l *Lake) Refold(ctx context.Context, location string) (*Draft, error) {
	return l.storedDraft(ctx, location)
}

func (l *Lake) emptyDraft(folder string) *Draft {
	return &Draft{lake: l, folder: folder, batchWeight: l.fileWeight, dropped: map[string]bool{}, removed: positions{}}
}

func (l *Lake) newDraft(ctx context.Context, delta catalog.Delta, folder string) (_ *Draft, err error) {
	d := l.emptyDraft(folder)
	d.delta = delta
	if delta.Rebuild && delta.Base.Location == "" {
		d.base, err = l.firstVersion(delta.Table, folder)
	} else {
		d.base, err = l.version(ctx, delta.Base.Location)
	}
	if err != nil {
		return nil, err
	}
	d.lastID = d.base.metadata.LastColumnID()
	if !delta.Rebuild {
		if d.layout, err = layoutOf(delta.Table, d.base); err != nil {
			return nil, err
		}
		d.lastID = max(d.lastID, d.layout.schema().HighestFieldID())
		return d, nil
	}
	d.layout = newLayout(delta.Table)
	for i, field := range d.layout.fields {
		if d.layout.fields[i].ID = d.base.idOf(field); d.layout.fields[i].ID == 0 {
			d.layout.fields[i].ID = d.nextID()
		}
	}
	d.base = &version{location: d.base.location, metadata: d.base.metadata}
	return d, nil
}

// firstVersion returns an empty table that is in no file yet.
func (l *Lake) firstVersion(of *catalog.Table, folder string) (*version, error) {
	shape := newLayout(of)
	for i := range shape.fields {
		shape.fields[i].ID = i + 1
	}
	properties := maps.Clone(tableProperties)
	if w := l.warehouseOf(folder); w.KMSKey != "" && w.Holds(folder) {
		properties[encryptedProperty] = "aws:kms"
	}
	metadata, err := table.NewMetadata(shape.schema(), iceberg.UnpartitionedSpec, table.UnsortedSortOrder, folder, properties)
	if err != nil {
		return nil, fmt.Errorf("lay out table %s: %w", of.Name, err)
	}
	return newVersion("", metadata), nil
}

func (d *Draft) nextID() int {
	d.lastID++
	return d.lastID
}

// Irregular returns the positions of the columns that have a sidecar so far.
func (d *Draft) Irregular() []int { return d.layout.irregular() }

// AddSidecars gives a sidecar to each of the columns that lacks one.
func (d *Draft) AddSidecars(columns ...int) {
	for _, column := range columns {
		if d.layout.sidecars[column] == 0 {
			d.layout.addSidecar(column, d.nextID())
		}
	}
}

// Fields returns the fields that hold some columns, each followed by its sidecar if it has one.
// For no columns it returns the table's first field.
func (d *Draft) Fields(columns []int) (fields []rewrite.LakeField) {
	for _, field := range d.layout.fieldsOf(columns) {
		t := field.Type
		fields = append(fields, rewrite.LakeField{ID: field.ID, Name: field.Name, Kind: t.Kind, Precision: t.Precision, Scale: t.Scale})
	}
	return fields
}

// Changes returns a delta's changes, and an error in place of one that does not fit the table or once ctx ends.
func Changes(ctx context.Context, delta catalog.Delta) iter.Seq2[catalog.Change, error] {
	return func(yield func(catalog.Change, error) bool) {
		if delta.Changes == nil {
			return
		}
		for change, err := range delta.Changes {
			if err == nil {
				err = ctx.Err()
			}
			if err == nil && len(change.Row) != len(delta.Table.Columns) {
				err = fmt.Errorf("a row of table %s has %d values for %d columns", delta.Table.Name, len(change.Row), len(delta.Table.Columns))
			}
			if err == nil && delta.Rebuild && change.Copies < 0 {
				err = MissingRow(delta)
			}
			if !yield(change, err) || err != nil {
				return
			}
		}
	}
}

// ErrMissingRow says that the log and the lake disagree.
var ErrMissingRow = errors.New("a removed row is not in the lake")

// MissingRow returns ErrMissingRow for a delta. It names no value, as errors are shown to roles that may not read any.
func MissingRow(delta catalog.Delta) error {
	return fmt.Errorf("table %s at %s: %w", delta.Table.Name, delta.Base.Location, ErrMissingRow)
}

// Identity returns the positions of the columns by which a delta's removed rows are found.
func Identity(delta catalog.Delta) []int {
	if len(delta.Base.Key) > 0 {
		return delta.Base.Key
	}
	return AllColumns(delta.Table)
}

// AllColumns returns the position of every column of a table.
func AllColumns(of *catalog.Table) []int {
	all := make([]int, len(of.Columns))
	for column := range all {
		all[column] = column
	}
	return all
}

// Apply reads the delta's changes once, in bounded memory. It adds the new rows and finds the removed ones.
func (d *Draft) Apply(ctx context.Context) error {
	// Sidecars that added rows bring are no part of the base, in which the removed rows are.
	shape := &layout{table: d.layout.table, fields: slices.Clone(d.layout.fields), sidecars: slices.Clone(d.layout.sidecars)}
	identity := Identity(d.delta)
	if d.delta.Rebuild {
		identity = nil
	}
	s, key := d.lake.newSearch(shape, identity), make(catalog.Row, len(identity))
	for change, err := range Changes(ctx, d.delta) {
		if err != nil {
			return err
		}
		if change.Copies >= 0 {
			if err := d.add(ctx, change); err != nil {
				return err
			}
			continue
		}
		for i, column := range identity {
			key[i] = change.Row[column]
		}
		if !s.add(key, -change.Copies) {
			return MissingRow(d.delta)
		}
		if s.bytes >= maxSearchBytes {
			if err := d.remove(ctx, s); err != nil {
				return err
			}
			s = d.lake.newSearch(shape, identity)
		}
	}
	return d.remove(ctx, s)
}

// remove marks as many rows as a search asks for of each key.
func (d *Draft) remove(ctx context.Context, s *search) error {
	err := s.run(ctx, d.base, func(g group, matches []match) error {
		for _, m := range matches {
			if s.keys[m.key] > 0 && d.removed.of(g.file.Location).CheckedAdd(uint32(g.First+m.row)) {
				if s.keys[m.key]--; s.keys[m.key] == 0 {
					delete(s.keys, m.key)
				}
			}
		}
		return nil
	})
	if err == nil && len(s.keys) > 0 {
		return MissingRow(d.delta)
	}
	return err
}

func (d *Draft) put(ctx context.Context, location string, data []byte) error {
	d.written = append(d.written, location)
	if err := d.lake.storeOf(location).Put(ctx, location, data); err != nil {
		return fmt.Errorf("write to the warehouse: %w", err)
	}
	return nil
}

// Discard removes the files of a draft that was not committed, even if ctx has ended. A file that stays is harmless.
func (d *Draft) Discard(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	for _, location := range d.written {
		_ = d.lake.storeOf(location).Remove(ctx, location)
	}
	d.written = nil
}
