package lake

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/google/uuid"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
)

// A batch holds the rows of the next files.
type batch struct {
	vectors []*cell.Vector
	rows    int
	scratch []byte
}

// cover gives the batch a vector for each field. The rows so far are NULL in a field that is new.
func (b *batch) cover(fields []datafile.Field) {
	for _, field := range fields[len(b.vectors):] {
		b.vectors = append(b.vectors, cell.NewVector(field.Type, b.rows))
	}
}

// endRow makes NULL the values that the row was not given, and returns the batch's weight.
func (b *batch) endRow() (weight int64) {
	b.rows++
	for _, vector := range b.vectors {
		if vector.Len() < b.rows {
			vector.AppendNull()
		}
		weight += int64(vector.Bytes())
	}
	return weight
}

func (b *batch) appendCell(field int, value string) {
	b.scratch = append(b.scratch[:0], value...)
	b.vectors[field].Append(b.scratch)
}

func (b *batch) copyRow(fields []datafile.Field, from []*cell.Vector, row int) {
	b.cover(fields)
	for field, vector := range from {
		if !vector.Null(row) {
			b.appendCell(field, vector.At(row))
		}
	}
}

func (d *Draft) add(ctx context.Context, change catalog.Change) error {
	for range change.Copies {
		d.batch.cover(d.layout.fields)
		for column, value := range change.Row {
			if !value.Null {
				if err := d.addValue(column, value.Text); err != nil {
					return err
				}
			}
		}
		if err := d.endRow(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (d *Draft) addValue(column int, text string) error {
	b, field := &d.batch, d.layout.fields[column]
	var regular bool
	switch b.scratch, regular = field.Type.AppendText(b.scratch[:0], text); {
	case regular:
		b.vectors[column].Append(b.scratch)
	case field.Type.MayBeIrregular():
		d.AddSidecars(column)
		b.cover(d.layout.fields)
		b.appendCell(d.layout.sidecars[column], text)
	default:
		return fmt.Errorf("a value in column %s of table %s is not the text of a %s", field.Name, d.layout.table.Name, field.Type.Kind)
	}
	return nil
}

func (d *Draft) endRow(ctx context.Context) error {
	if d.batch.endRow() >= d.batchWeight {
		return d.writeRows(ctx)
	}
	return nil
}

// take empties the batch.
func (b *batch) take(fields []datafile.Field) datafile.Contents {
	b.cover(fields)
	contents := datafile.Contents{Fields: fields, Vectors: b.vectors}
	*b = batch{}
	return contents
}

// writeRows sorts the batch, and cuts each partition's rows into files of like weight.
func (d *Draft) writeRows(ctx context.Context) error {
	if d.batch.rows == 0 {
		return nil
	}
	contents := d.batch.take(d.layout.fields)
	contents.SortBy, contents.Key = d.layout.sortBy(), d.layout.table.Key
	for _, p := range partition(d.base.metadata.PartitionSpec(), contents, contents.Order()) {
		total := contents.Weight(p.rows...)
		share := total/d.lake.filesFor(total) + 1
		for rest := p.rows; len(rest) > 0; {
			rows, weight := 1, contents.Weight(rest[0])
			for ; rows < len(rest) && weight < share; rows++ {
				if weight += contents.Weight(rest[rows]); weight > MaxFileWeights*d.lake.fileWeight {
					break
				}
			}
			if err := d.write(ctx, contents, p.Partition, rest[:rows]); err != nil {
				return err
			}
			rest = rest[rows:]
		}
	}
	return nil
}

// MaxFileWeights is how many times its target a file may weigh, unless it has a single row.
const MaxFileWeights = 2

// filesFor returns how many files rows of some weight should fill. Each may be a little over its target.
func (l *Lake) filesFor(weight int64) int64 { return 1 + weight/(l.fileWeight+l.fileWeight/4) }

// writeDeletes writes the removed positions, but for those in dropped files. Iceberg asks for them in order, and for
// a file of deletes to be in the partition of its rows.
func (d *Draft) writeDeletes(ctx context.Context) error {
	thinned := map[string][]*File{}
	for _, location := range slices.Sorted(maps.Keys(d.removed)) {
		if file := d.liveData()[location]; file != nil {
			thinned[file.Partition] = append(thinned[file.Partition], file)
		}
	}
	for _, files := range thinned {
		if err := d.writePositions(ctx, files); err != nil {
			return err
		}
	}
	clear(d.removed)
	return nil
}

func (d *Draft) writePositions(ctx context.Context, files []*File) error {
	fields := []datafile.Field{datafile.DeletedPath, datafile.DeletedPosition}
	in := datafile.Partition{Spec: d.base.metadata.PartitionSpec(), Values: files[0].entry.DataFile().Partition(), Name: files[0].Partition}
	var b batch
	write := func() error {
		if b.rows == 0 {
			return nil
		}
		contents := b.take(fields)
		return d.write(ctx, contents, in, contents.Order())
	}
	for _, file := range files {
		for set := d.removed[file.Location].Iterator(); set.HasNext(); {
			b.cover(fields)
			b.appendCell(0, file.Location)
			b.vectors[1].Append(cell.Long.AppendInt(b.scratch[:0], int64(set.Next())))
			if b.endRow() >= d.lake.fileWeight {
				if err := write(); err != nil {
					return err
				}
			}
		}
	}
	return write()
}

func (d *Draft) write(ctx context.Context, contents datafile.Contents, in datafile.Partition, rows []int) error {
	location := d.folder + dataFolder + "/" + uuid.Must(uuid.NewV7()).String() + ".parquet"
	data, about, err := contents.Encode(location, in, rows)
	if err != nil {
		return err
	}
	d.added = append(d.added, addedFile(about))
	return d.put(ctx, location, data)
}

func (d *Draft) writeAll(ctx context.Context) error {
	if err := d.writeRows(ctx); err != nil {
		return err
	}
	return d.writeDeletes(ctx)
}
