package lake

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/table"
	"github.com/google/uuid"
)

const (
	formatVersion = 2
	// A manifest with fewer files than this is open. Once there are enough open ones, a commit merges them.
	fullManifestFiles = 128
	maxOpenManifests  = 8
)

func (d *Draft) writeSnapshot(ctx context.Context, schema *iceberg.Schema) (*table.Snapshot, error) {
	before := d.base.metadata
	snapshot := &table.Snapshot{
		SnapshotID:     1 + rand.Int64N(math.MaxInt64-1),
		SequenceNumber: before.LastSequenceNumber() + 1,
		// The last writer's clock may be ahead of this one.
		TimestampMs:  max(time.Now().UnixMilli(), before.LastUpdatedMillis()+1),
		ManifestList: fmt.Sprintf("%s%s/snap-%s.avro", d.folder, metadataFolder, uuid.New()),
		Summary:      d.summary(),
		SchemaID:     new(schema.ID),
	}
	if parent := before.CurrentSnapshot(); parent != nil && !d.delta.Rebuild {
		snapshot.ParentSnapshotID = new(parent.SnapshotID)
	}
	var listed []iceberg.ManifestFile
	for _, content := range []iceberg.ManifestContent{iceberg.ManifestContentData, iceberg.ManifestContentDeletes} {
		kept, files := d.sortManifests(content)
		for _, files := range d.deal(files) {
			written, err := d.writeManifest(ctx, snapshot.SnapshotID, schema, content, files)
			if err != nil {
				return nil, err
			}
			listed = append(listed, written)
		}
		listed = append(listed, kept...)
	}
	var list bytes.Buffer
	err := iceberg.WriteManifestList(formatVersion, &list, snapshot.SnapshotID, snapshot.ParentSnapshotID, &snapshot.SequenceNumber, 0, listed)
	if err != nil {
		return nil, err
	}
	return snapshot, d.put(ctx, snapshot.ManifestList, list.Bytes())
}

// sortManifests returns the base's manifests that can be listed as they are, and the files that need a new one.
func (d *Draft) sortManifests(content iceberg.ManifestContent) (kept []iceberg.ManifestFile, files []*File) {
	for _, file := range d.added {
		if file.holdsDeletes() == (content == iceberg.ManifestContentDeletes) {
			files = append(files, file)
		}
	}
	var open []manifest
	for _, m := range d.base.manifests {
		switch {
		case m.ManifestContent() != content || len(m.live) == 0:
		case slices.ContainsFunc(m.live, d.changesEntry):
			files = append(files, m.live...)
		case len(m.live) < fullManifestFiles:
			open = append(open, m)
		default:
			kept = append(kept, m.ManifestFile)
		}
	}
	for _, m := range open {
		if len(open) < maxOpenManifests {
			kept = append(kept, m.ManifestFile)
		} else {
			files = append(files, m.live...)
		}
	}
	return kept, files
}

func (d *Draft) changesEntry(file *File) bool {
	_, gained := d.checksums[file.Location]
	return gained || d.dropped[file.Location]
}

// deal divides files among manifests. Small files come and go with every few flushes, so they stay out of full ones.
func (d *Draft) deal(files []*File) (manifests [][]*File) {
	var lasting, passing []*File
	for _, file := range files {
		if d.dropped[file.Location] || file.Weight < d.lake.fileWeight/SmallFiles {
			passing = append(passing, file)
		} else {
			lasting = append(lasting, file)
		}
	}
	for ; len(lasting) >= fullManifestFiles; lasting = lasting[fullManifestFiles:] {
		manifests = append(manifests, lasting[:fullManifestFiles])
	}
	return slices.AppendSeq(manifests, slices.Chunk(slices.Concat(lasting, passing), 2*fullManifestFiles))
}

func (d *Draft) writeManifest(ctx context.Context, snapshotID int64, schema *iceberg.Schema, content iceberg.ManifestContent, files []*File) (iceberg.ManifestFile, error) {
	var data bytes.Buffer
	writer, err := iceberg.NewManifestWriter(
		formatVersion, &data, d.base.metadata.PartitionSpec(), schema, snapshotID, iceberg.WithManifestWriterContent(content))
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		write := writer.Existing
		if d.dropped[file.Location] {
			write = writer.Delete
		} else if file.entry.SequenceNum() < 0 { // It inherits this snapshot's.
			write = writer.Add
		}
		entry, err := d.entryOf(file)
		if err != nil {
			return nil, err
		}
		if err := write(entry); err != nil {
			return nil, err
		}
	}
	if err := writer.Close(); err != nil {
		return nil, err
	}
	location := fmt.Sprintf("%s%s/%s.avro", d.folder, metadataFolder, uuid.New())
	if err := d.put(ctx, location, data.Bytes()); err != nil {
		return nil, err
	}
	return writer.ToManifestFile(location, int64(data.Len()))
}

// summary counts the snapshot's files. Engines plan with the totals, and take a zero at its word.
func (d *Draft) summary() *table.Summary {
	if d.adoptedSummary != nil {
		return d.adoptedSummary
	}
	counts := map[string]int64{
		"total-data-files": 0, "total-records": 0, "total-delete-files": 0, "total-position-deletes": 0, "total-equality-deletes": 0,
	}
	count := func(file *File, dataVerb, verb string) {
		if counts[verb+"-files-size"] += file.Bytes; file.holdsDeletes() {
			counts[verb+"-delete-files"]++
			counts[verb+"-position-deletes"] += file.Rows
		} else {
			counts[dataVerb+"-data-files"]++
			counts[dataVerb+"-records"] += file.Rows
		}
	}
	for _, file := range d.added {
		count(file, "added", "added")
	}
	for _, file := range slices.Concat(d.base.data, d.base.deletes, d.added) {
		if d.dropped[file.Location] {
			count(file, "deleted", "removed")
		} else {
			count(file, "total", "total")
		}
	}
	summary := &table.Summary{Operation: table.OpOverwrite, Properties: iceberg.Properties{}}
	switch {
	case d.stored && d.lasting:
		summary.Operation = table.OpReplace
	case len(d.dropped) == 0 && counts["added-delete-files"] == 0:
		summary.Operation = table.OpAppend
	case counts["added-data-files"] == 0:
		summary.Operation = table.OpDelete
	}
	for name, n := range counts {
		summary.Properties[name] = strconv.FormatInt(n, 10)
	}
	return summary
}
