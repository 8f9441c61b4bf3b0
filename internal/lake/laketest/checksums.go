package laketest

import (
	"bytes"
	"maps"
	"os"
	"strings"
	"testing"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/table"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
)

// checksumsID is the field ID under which manifests hold a file's checksums. Stored tables depend on it.
const checksumsID = 1<<30 - 5

const copySuffix = ".old.avro"

// Path returns that of a local location.
func Path(location string) string { return strings.TrimPrefix(location, "file://") }

// Read returns the content of a local location.
func Read(t testing.TB, location string) []byte {
	t.Helper()
	content, err := os.ReadFile(Path(location))
	require.NoError(t, err)
	return content
}

// Overwrite replaces the content of a local location.
func Overwrite(t testing.TB, location string, content []byte) {
	t.Helper()
	require.NoError(t, os.WriteFile(Path(location), content, 0o600))
}

// WriteSpoiled makes a table of one local file, which is spoiled before its checksums are taken. So the damage gets
// past the proxy to the engine, as that of a faulty writer would.
func WriteSpoiled(t testing.TB, l *lake.Lake, of *catalog.Table, spoil func(content []byte), rows ...catalog.Change) string {
	t.Helper()
	empty := Write(t, l, Delta(of, ""))
	filled := Write(t, l, Delta(of, empty, rows...))
	// The keys stay in the lake's cache, so that it can still remove rows.
	require.NoError(t, l.Lookup(t.Context(), of, filled, []int{0}, []catalog.Row{rows[0].Row[:1]}, Collect(new([]catalog.Row))))
	data, _ := Files(t, l, of, filled)
	require.Len(t, data, 1)
	content := Read(t, data[0].Location)
	spoil(content)
	Overwrite(t, data[0].Location, content)
	adopted, err := l.AdoptSnapshot(t.Context(), empty, filled)
	require.NoError(t, err)
	return adopted
}

// WithoutChecksums returns a copy of a local version as proxies wrote it before there were checksums.
func WithoutChecksums(t testing.TB, location string) string {
	t.Helper()
	text := Read(t, location)
	metadata, err := table.ParseMetadataBytes(text)
	require.NoError(t, err)
	snapshot := metadata.CurrentSnapshot()
	manifests, err := iceberg.ReadManifestList(bytes.NewReader(Read(t, snapshot.ManifestList)))
	require.NoError(t, err)
	for i, manifest := range manifests {
		manifests[i] = manifestWithoutChecksums(t, metadata, manifest)
	}
	var list bytes.Buffer
	require.NoError(t, iceberg.WriteManifestList(2, &list, snapshot.SnapshotID, snapshot.ParentSnapshotID, &snapshot.SequenceNumber, 0, manifests))
	Overwrite(t, snapshot.ManifestList+copySuffix, list.Bytes())
	location = strings.Replace(location, ".metadata.json", "0.metadata.json", 1)
	listName := []byte(snapshot.ManifestList[strings.LastIndexByte(snapshot.ManifestList, '/'):])
	Overwrite(t, location, bytes.ReplaceAll(text, listName, []byte(string(listName)+copySuffix)))
	return location
}

func manifestWithoutChecksums(t testing.TB, metadata table.Metadata, manifest iceberg.ManifestFile) iceberg.ManifestFile {
	entries, err := iceberg.ReadManifest(manifest, bytes.NewReader(Read(t, manifest.FilePath())), true)
	require.NoError(t, err)
	var content bytes.Buffer
	writer, err := iceberg.NewManifestWriter(2, &content, metadata.PartitionSpec(), metadata.CurrentSchema(), metadata.CurrentSnapshot().SnapshotID,
		iceberg.WithManifestWriterContent(manifest.ManifestContent()))
	require.NoError(t, err)
	for _, entry := range entries {
		file := entry.DataFile()
		lowers := maps.Clone(file.LowerBoundValues())
		require.Contains(t, lowers, checksumsID)
		delete(lowers, checksumsID)
		builder, err := iceberg.NewDataFileBuilder(metadata.PartitionSpec(), file.ContentType(), file.FilePath(), file.FileFormat(), file.Partition(),
			nil, nil, file.Count(), file.FileSizeBytes())
		require.NoError(t, err)
		builder.ColumnSizes(file.ColumnSizes()).ValueCounts(file.ValueCounts()).NullValueCounts(file.NullValueCounts()).NaNValueCounts(file.NaNValueCounts())
		file = builder.LowerBoundValues(lowers).UpperBoundValues(file.UpperBoundValues()).Build()
		require.NoError(t, writer.Existing(iceberg.NewManifestEntry(entry.Status(), new(entry.SnapshotID()), new(entry.SequenceNum()), entry.FileSequenceNum(), file)))
	}
	require.NoError(t, writer.Close())
	Overwrite(t, manifest.FilePath()+copySuffix, content.Bytes())
	written, err := writer.ToManifestFile(manifest.FilePath()+copySuffix, int64(content.Len()))
	require.NoError(t, err)
	return written
}
