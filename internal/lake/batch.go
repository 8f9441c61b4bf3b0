package lake

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/apache/iceberg-go"
	"github.com/google/uuid"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
)

// maxBatchBytes bounds a writer's memory, and so the size of a file.
const maxBatchBytes = 32 << 20

// A batch holds the rows of the next file.
type batch struct {
	vectors     []*cell.Vector
	rows, bytes int
	scratch     []byte
}

// cover gives the batch a vector for each field. The rows so far are NULL in a field that is new.
func (b *batch) cover(fields []datafile.Field) {
	for _, field := range fields[len(b.vectors):] {
		b.vectors = append(b.vectors, cell.NewVector(field.Type, b.rows))
	}
}

// endRow makes NULL the values that the row was not given, and says whether the batch is full.
func (b *batch) endRow() (full bool) {
	b.rows, b.bytes = b.rows+1, 0
	for _, vector := range b.vectors {
		if vector.Len() < b.rows {
			vector.AppendNull()
		}
		b.bytes += vector.Bytes()
	}
	return b.bytes >= maxBatchBytes
}

func (b *batch) appendCell(field int, value string) {
	b.scratch = append(b.scratch[:0], value...)
	b.vectors[field].Append(b.scratch)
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
	if d.batch.endRow() {
		return d.writeRows(ctx)
	}
	return nil
}

func (d *Draft) writeRows(ctx context.Context) error {
	return d.write(ctx, &d.batch, datafile.Contents{Fields: d.layout.fields, SortBy: d.layout.table.Key})
}

// writeDeletes writes the removed positions, in the order that Iceberg asks for, but for those in dropped files.
func (d *Draft) writeDeletes(ctx context.Context) error {
	contents := datafile.Contents{Fields: []datafile.Field{datafile.DeletedPath, datafile.DeletedPosition}}
	var b batch
	live := d.liveData()
	for _, location := range slices.Sorted(maps.Keys(d.removed)) {
		for set := d.removed[location].Iterator(); live[location] && set.HasNext(); {
			b.cover(contents.Fields)
			b.appendCell(0, location)
			b.vectors[1].Append(cell.Long.AppendInt(b.scratch[:0], int64(set.Next())))
			if b.endRow() {
				if err := d.write(ctx, &b, contents); err != nil {
					return err
				}
			}
		}
	}
	clear(d.removed)
	return d.write(ctx, &b, contents)
}

// write empties a batch into a new file.
func (d *Draft) write(ctx context.Context, b *batch, contents datafile.Contents) error {
	if b.rows == 0 {
		return nil
	}
	b.cover(contents.Fields)
	contents.Vectors, *b = b.vectors, batch{}
	location := d.folder + dataFolder + "/" + uuid.Must(uuid.NewV7()).String() + ".parquet"
	data, about, err := contents.Encode(location)
	if err != nil {
		return err
	}
	d.added = append(d.added, newFile(iceberg.NewManifestEntry(iceberg.EntryStatusADDED, nil, nil, nil, about)))
	return d.put(ctx, location, data)
}

func (d *Draft) writeAll(ctx context.Context) error {
	if err := d.writeRows(ctx); err != nil {
		return err
	}
	return d.writeDeletes(ctx)
}
