package lake

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/table"

	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// pieceField says which new file a row goes to. An engine writes a file for each partition, and no table reads the field.
var pieceField = datafile.Field{ID: datafile.ScratchID, Name: "hybrid__piece", Type: cell.Long}

// A Delegation lets an engine write a rewrite's new files: it copies the rows of one private row to another.
type Delegation struct {
	// Source holds the live rows of the old files. Target is empty, and is partitioned by Piece, which follows Fields.
	Source, Target string
	Fields, SortBy []rewrite.LakeField
	Piece          string
	// PieceRows is how many rows make a file.
	PieceRows int64
}

// Partitioned says whether the table is.
func (r *Rewrite) Partitioned() bool { return r.draft.Partitioned() }

// Delegate prepares a workspace for an engine. The table must not be partitioned, and some row must be live.
func (r *Rewrite) Delegate(ctx context.Context, w *Workspace) (job Delegation, err error) {
	d := r.draft
	rows, weight := r.Live()
	pieces := d.lake.filesFor(weight)
	job = Delegation{Fields: d.Fields(AllColumns(d.layout.table)), Piece: pieceField.Name, PieceRows: (rows + pieces - 1) / pieces}
	if sortBy := d.layout.sortBy(); len(sortBy) > 0 {
		job.SortBy = d.Fields(sortBy)
	}
	source := d.scratchDraft(w.Folder(), d.base.metadata)
	for _, file := range r.inputs {
		// The engine would copy any damage to files whose checksums then vouch for it.
		if err := d.lake.Copy(ctx, file, io.Discard); err != nil {
			return job, fmt.Errorf("read %s: %w", file.Location, err)
		}
		source.added = append(source.added, addedFile(file.entry.DataFile()))
		source.liveData()[file.Location], source.removed[file.Location] = file, r.settled[file.Location]
	}
	if job.Source, err = w.Share(ctx, source); err != nil {
		return job, err
	}
	metadata, err := d.pieceMetadata()
	if err != nil {
		return job, err
	}
	target := d.scratchDraft(w.Folder(), metadata)
	if target.layout, err = storedLayout(target.base); err != nil {
		return job, err
	}
	job.Target, err = w.Share(ctx, target)
	return job, err
}

// scratchDraft starts a version for one statement, with no rows.
func (d *Draft) scratchDraft(folder string, metadata table.Metadata) *Draft {
	scratch := d.lake.emptyDraft(folder)
	scratch.base, scratch.layout = &version{location: d.base.location, metadata: metadata}, d.layout
	scratch.stored, scratch.delta.Rebuild = true, true
	return scratch
}

func (d *Draft) pieceMetadata() (table.Metadata, error) {
	builder, err := table.MetadataBuilderFromBase(d.base.metadata, "")
	if err != nil {
		return nil, err
	}
	wider := layout{fields: append(slices.Clone(d.layout.fields), pieceField)}
	spec := iceberg.NewPartitionSpec(iceberg.PartitionField{
		SourceIDs: []int{pieceField.ID}, FieldID: iceberg.PartitionDataIDStart, Name: pieceField.Name, Transform: iceberg.IdentityTransform{},
	})
	err = cmp.Or(builder.AddSchema(wider.schema()), builder.SetCurrentSchemaID(-1), builder.AddPartitionSpec(&spec, false), builder.SetDefaultSpecID(-1))
	if err != nil {
		return nil, err
	}
	return builder.Build()
}

// Adopt takes the files of the delegation's target as the new files. It returns false, and takes none, if their ranges
// overlap: the engine then sorts some values in another way, or has split a piece.
func (r *Rewrite) Adopt(ctx context.Context, target string) (bool, error) {
	d := r.draft
	written, err := d.lake.version(ctx, target)
	if err != nil {
		return false, err
	}
	rows, weight := r.Live()
	var adopted []*File
	for _, file := range written.data {
		theirs, err := d.lake.withChecksums(ctx, file, *iceberg.UnpartitionedSpec)
		if err != nil {
			return false, err
		}
		contents, err := d.readKeys(ctx, addedFile(theirs))
		if err != nil {
			return false, err
		}
		about, err := contents.Adopt(theirs, int64(float64(weight)*float64(file.Rows)/float64(rows)))
		if err != nil {
			return false, fmt.Errorf("describe %s: %w", file.Location, err)
		}
		adopted = append(adopted, addedFile(about))
		d.written = append(d.written, file.Location, file.Location[:strings.LastIndexByte(file.Location, '/')])
	}
	slices.SortFunc(adopted, func(a, b *File) int { return cmp.Or(cmp.Compare(a.First, b.First), cmp.Compare(a.Last, b.Last)) })
	for i := 1; i < len(adopted); i++ {
		if adopted[i].First < adopted[i-1].Last {
			d.Discard(ctx)
			return false, nil
		}
	}
	d.added = adopted
	return true, r.seal(ctx)
}

// readKeys reads the fields by which a file is sorted and searched, or else its first.
func (d *Draft) readKeys(ctx context.Context, file *File) (datafile.Contents, error) {
	contents := datafile.Contents{Fields: d.layout.fieldsOf(slices.Concat(d.layout.sortBy(), d.layout.table.Key))}
	for position := range d.layout.sortBy() {
		contents.SortBy = append(contents.SortBy, position)
	}
	var b batch
	err := d.lake.eachRow(ctx, file, union(nil), contents.Fields, func(vectors []*cell.Vector, row int) error {
		b.copyRow(contents.Fields, vectors, row)
		b.endRow()
		return nil
	})
	contents.Vectors = b.vectors
	return contents, err
}
