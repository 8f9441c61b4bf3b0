package lake

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/table"
	"github.com/google/uuid"

	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
)

// Every reader parses the whole history, so a version lists at most twice this many snapshots. The files of older ones
// stay for the retention, and so do the older versions that list them.
const keptSnapshots = 10

// tableProperties steer Trino when it writes.
var tableProperties = iceberg.Properties{
	"format-version":                             "2",
	"write.format.default":                       "parquet",
	"write.parquet.row-group-size-bytes":         strconv.Itoa(2 << 20),
	"write.target-file-size-bytes":               strconv.Itoa(defaultFileWeight),
	"write.delete.mode":                          "merge-on-read",
	"write.update.mode":                          "merge-on-read",
	"write.merge.mode":                           "merge-on-read",
	"write.metadata.delete-after-commit.enabled": "false",
	"write.metadata.previous-versions-max":       strconv.Itoa(keptSnapshots),
	"commit.manifest.min-count-to-merge":         strconv.Itoa(maxOpenManifests),
}

// Commit writes the version and returns its location, which is the base's if nothing has changed. It adds one snapshot
// if there are new files. Once it returns, a lasting version is durable and Discard leaves the files alone.
func (d *Draft) Commit(ctx context.Context) (string, error) {
	if d.repartitioned {
		if err := d.foldAll(ctx); err != nil {
			return "", err
		}
	}
	if err := d.writeAll(ctx); err != nil {
		return "", err
	}
	metadata, changed, err := d.nextMetadata(ctx)
	if err != nil {
		return "", fmt.Errorf("commit to table %s: %w", d.layout.table.Name, err)
	}
	if !changed {
		return d.base.location, nil
	}
	crashpoint.FilesWritten.Pass()
	text, err := json.Marshal(metadata)
	if err != nil {
		return "", err
	}
	// Trino reads the number in this form of name, and goes on counting.
	counted, _, _ := strings.Cut(path.Base(d.base.location), "-")
	number, _ := strconv.Atoi(counted)
	location := fmt.Sprintf("%s%s/%05d-%s.metadata.json", d.folder, metadataFolder, number+1, uuid.New())
	if err := d.put(ctx, location, text); err != nil {
		return "", err
	}
	if d.lasting {
		if err := d.lake.storeOf(location).Sync(ctx, slices.Concat(d.written, d.newFolders())); err != nil {
			return "", fmt.Errorf("sync the warehouse: %w", err)
		}
	}
	d.written = nil
	return location, nil
}

// newFolders returns the folders that the draft may have made. Their names must last as well as the files in them.
func (d *Draft) newFolders() []string {
	switch {
	case d.base.location == "":
		return []string{d.folder, d.folder[:strings.LastIndexByte(d.folder, '/')]}
	case len(d.base.data) == 0:
		return []string{d.folder + metadataFolder}
	default:
		return nil
	}
}

func (d *Draft) nextMetadata(ctx context.Context) (_ table.Metadata, changed bool, err error) {
	before := d.base.metadata
	newFiles := len(d.added) > 0 || len(d.checksums) > 0 || len(d.dropped) > 0 && !d.repartitioned
	newFields := !d.layout.schema().Equals(before.CurrentSchema())
	var expired []int64
	if d.lasting {
		expired = expiredSnapshots(before, d.expiry)
	}
	builder, err := table.MetadataBuilderFromBase(before, d.base.location)
	if err != nil {
		return nil, false, err
	}
	if newFields || d.delta.Rebuild {
		if err := cmp.Or(builder.AddSchema(d.layout.schema()), builder.SetCurrentSchemaID(-1)); err != nil {
			return nil, false, err
		}
	}
	if d.lasting && !d.stored {
		if changed, err = d.layout.arrange(builder, before); err != nil {
			return nil, false, err
		}
	} else if newFields || d.delta.Rebuild { // The order may name a column that is gone.
		if err := cmp.Or(builder.AddSortOrder(new(table.UnsortedSortOrder)), builder.SetDefaultSortOrderID(-1)); err != nil {
			return nil, false, err
		}
	}
	if !changed && !newFiles && !newFields && !d.delta.Rebuild && !d.repartitioned && len(expired) == 0 {
		return nil, false, nil
	}
	if len(expired) > 0 {
		if err := builder.RemoveSnapshots(expired, false); err != nil {
			return nil, false, err
		}
	}
	// A rebuild starts a new line of snapshots, as Iceberg's REPLACE TABLE does.
	if d.delta.Rebuild && before.CurrentSnapshot() != nil {
		if err := builder.RemoveSnapshotRef(table.MainBranch); err != nil {
			return nil, false, err
		}
	}
	if newFiles {
		snapshot, err := d.writeSnapshot(ctx, builder.CurrentSchema())
		if err != nil {
			return nil, false, err
		}
		if err := cmp.Or(builder.AddSnapshot(snapshot), builder.SetSnapshotRef(table.MainBranch, snapshot.SnapshotID, table.BranchRef)); err != nil {
			return nil, false, err
		}
	}
	metadata, err := builder.Build()
	return metadata, true, err
}

// expiredSnapshots returns those that were superseded before expiry. It adds the oldest once there are many, so that
// most versions need not drop any.
func expiredSnapshots(metadata table.Metadata, expiry time.Time) (ids []int64) {
	snapshots, superseded := metadata.Snapshots(), supersessions(metadata)
	for _, snapshot := range snapshots {
		surplus := len(snapshots) >= 2*keptSnapshots && snapshot.SequenceNumber <= metadata.LastSequenceNumber()-keptSnapshots
		if at, past := superseded[snapshot.SnapshotID]; past && (surplus || at.Before(expiry)) {
			ids = append(ids, snapshot.SnapshotID)
		}
	}
	return ids
}

// supersessions returns, by ID, the time by which each snapshot that has no name had stopped being the current one.
func supersessions(metadata table.Metadata) map[int64]time.Time {
	snapshots, times := metadata.Snapshots(), map[int64]time.Time{}
	for _, snapshot := range snapshots {
		at := metadata.LastUpdatedMillis()
		for _, later := range snapshots {
			if later.SequenceNumber > snapshot.SequenceNumber {
				at = min(at, later.TimestampMs)
			}
		}
		times[snapshot.SnapshotID] = time.UnixMilli(at)
	}
	for _, ref := range metadata.Refs() {
		delete(times, ref.SnapshotID)
	}
	return times
}
