package lake

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/table"

	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
)

// Readers stumble over a former partitioning whose columns are gone. So a version has only one, and the draft that
// changes it rewrites every row, and lists no older snapshot.

// Partitioned says whether the table is.
func (d *Draft) Partitioned() bool { return !d.base.metadata.PartitionSpec().IsUnpartitioned() }

func describeSpec(spec iceberg.PartitionSpec) (text string) {
	for _, field := range spec.Fields() {
		text += fmt.Sprintf("%s(%d)", field.Transform, field.SourceID())
	}
	return text
}

// repartition gives the draft the partitioning that its table asks for.
func (d *Draft) repartition() error {
	before := d.base.metadata
	spec, err := d.layout.partitionSpec()
	if err != nil || describeSpec(spec) == describeSpec(before.PartitionSpec()) {
		return err
	}
	builder, err := table.MetadataBuilderFromBase(before, "")
	if err != nil {
		return err
	}
	var snapshots []int64
	for _, snapshot := range before.Snapshots() {
		snapshots = append(snapshots, snapshot.SnapshotID)
	}
	if before.CurrentSnapshot() != nil {
		err = builder.RemoveSnapshotRef(table.MainBranch)
	}
	err = cmp.Or(
		err, builder.RemoveSnapshots(snapshots, false),
		builder.AddSchema(d.layout.schema()), builder.SetCurrentSchemaID(-1),
		builder.AddSortOrder(new(table.UnsortedSortOrder)), builder.SetDefaultSortOrderID(-1),
		builder.AddPartitionSpec(&spec, true), builder.SetDefaultSpecID(-1))
	if err != nil {
		return fmt.Errorf("partition table %s: %w", d.layout.table.Name, err)
	}
	metadata, err := builder.Build()
	d.base = &version{location: d.base.location, metadata: metadata, data: d.base.data, deletes: d.base.deletes}
	d.repartitioned, d.batchWeight = true, MaxRewriteFiles*d.lake.fileWeight
	return err
}

func (d *Draft) foldAll(ctx context.Context) error {
	for _, file := range d.base.data {
		if err := d.Fold(ctx, file); err != nil {
			return err
		}
	}
	for _, file := range d.base.deletes {
		d.drop(file)
	}
	return nil
}

// keepPartitionSources lets an overlay keep its base's partitioning, though a column of it has been dropped since.
func (d *Draft) keepPartitionSources() {
	spec := d.base.metadata.PartitionSpec()
	for _, by := range spec.Fields() {
		if !slices.ContainsFunc(d.layout.fields, func(field datafile.Field) bool { return field.ID == by.SourceID() }) {
			stored, _ := d.base.metadata.CurrentSchema().FindFieldByID(by.SourceID())
			field, _ := datafile.FieldOf(stored)
			field.Name = fmt.Sprint("hybrid__dropped_", field.ID)
			d.layout.fields = append(d.layout.fields, field)
		}
	}
}
