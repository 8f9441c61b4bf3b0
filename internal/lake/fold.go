package lake

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
)

// BaseFiles returns the files of rows and of deletes that the draft started with. The slices are shared.
func (d *Draft) BaseFiles() (data, deletes []*File) { return d.base.data, d.base.deletes }

// Touched says whether the draft removes a row of a data file.
func (d *Draft) Touched(data *File) bool { return d.removed[data.Location] != nil }

// liveData returns the data files that the draft keeps, by location.
func (d *Draft) liveData() map[string]*File {
	if d.kept == nil {
		d.kept = make(map[string]*File, len(d.base.data))
		for _, file := range d.base.data {
			d.kept[file.Location] = file
		}
	}
	return d.kept
}

func (d *Draft) drop(file *File) {
	d.dropped[file.Location] = true
	delete(d.liveData(), file.Location)
}

func (d *Draft) dead(ctx context.Context, data *File) (*roaring.Bitmap, error) {
	sets, err := d.lake.deadIn(ctx, data, d.base.deletes)
	if d.Touched(data) {
		sets = append(sets, d.removed[data.Location])
	}
	return union(sets), err
}

// Live returns how many rows of a file of the base still matter: those not deleted, or the deletes in kept files.
func (d *Draft) Live(ctx context.Context, file *File) (rows int64, err error) {
	if !file.holdsDeletes() {
		dead, err := d.dead(ctx, file)
		return file.Rows - int64(dead.GetCardinality()), err
	}
	found, err := d.lake.positionsIn(ctx, file)
	return d.liveIn(found), err
}

func (d *Draft) liveIn(deleted positions) (rows int64) {
	for location, set := range deleted {
		if d.liveData()[location] != nil {
			rows += int64(set.GetCardinality())
		}
	}
	return rows
}

// Fold moves what is live in a file of the base to the draft's new files, and drops the file. The table's rows stay
// the same. Call it after Apply.
func (d *Draft) Fold(ctx context.Context, file *File) error {
	if d.dropped[file.Location] {
		return nil
	}
	d.drop(file)
	if file.holdsDeletes() {
		found, err := d.lake.positionsIn(ctx, file)
		for location, set := range found {
			d.removed.of(location).Or(set)
		}
		return err
	}
	dead, err := d.dead(ctx, file)
	if err != nil || int64(dead.GetCardinality()) == file.Rows {
		return err
	}
	return d.lake.eachRow(ctx, file, dead, d.layout.fields, func(vectors []*cell.Vector, row int) error {
		d.batch.copyRow(d.layout.fields, vectors, row)
		return d.endRow(ctx)
	})
}

// A Plan lists the files that hold a version's rows.
type Plan struct {
	// Whole holds the data files that have no deleted row, and Thinned the others.
	Whole, Thinned []*File
	// Deletes holds the files of position deletes.
	Deletes []*File
}

// Plan writes out the draft's rows, but no metadata, and returns the files for an engine to read.
func (d *Draft) Plan(ctx context.Context) (plan Plan, err error) {
	touched := make(map[string]bool, len(d.removed))
	for location := range d.removed {
		touched[location] = true
	}
	if err := d.writeAll(ctx); err != nil {
		return Plan{}, err
	}
	for _, file := range slices.Concat(d.base.data, d.base.deletes, d.added) {
		if d.dropped[file.Location] {
			continue
		}
		if file.holdsDeletes() {
			plan.Deletes = append(plan.Deletes, file)
			continue
		}
		switch sets, err := d.lake.deadIn(ctx, file, d.base.deletes); {
		case err != nil:
			return Plan{}, err
		case len(sets) > 0 || touched[file.Location]:
			plan.Thinned = append(plan.Thinned, file)
		default:
			plan.Whole = append(plan.Whole, file)
		}
	}
	return plan, nil
}
