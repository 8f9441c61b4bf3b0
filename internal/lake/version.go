package lake

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"weak"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/table"

	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
	"github.com/hybridproxy/hybridproxy/internal/lake/store"
)

// A File is a Parquet file of rows or of position deletes.
type File struct {
	Location    string
	Rows, Bytes int64
	// Outline has only an estimate of Weight if the file is another writer's.
	datafile.Outline

	entry      iceberg.ManifestEntry
	statistics datafile.Statistics
	checksums  datafile.Checksums
	// fields include all that the file has. They are shared.
	fields []datafile.Field
	// foreign says that the file is of another tool's table, and is read as it is.
	foreign bool
	blocks  atomic.Pointer[datafile.BlockMap]
}

func newFile(entry iceberg.ManifestEntry) *File {
	about := entry.DataFile()
	file := &File{
		Location: about.FilePath(), Rows: about.Count(), Bytes: about.FileSizeBytes(), Outline: datafile.OutlineOf(about),
		entry: entry, statistics: datafile.FileStatistics(about), checksums: datafile.ChecksumsOf(about),
	}
	if file.Weight == 0 {
		const compression, valueBytes = 3, 9
		var stored int64 // Trino's Bloom filters can be most of a small file.
		for _, size := range about.ColumnSizes() {
			stored += size
		}
		file.Weight = max(cmp.Or(stored, file.Bytes)*compression, file.Rows*int64(len(file.statistics))*valueBytes)
	}
	return file
}

func addedFile(about iceberg.DataFile) *File {
	return newFile(iceberg.NewManifestEntry(iceberg.EntryStatusADDED, nil, nil, nil, about))
}

// LiveWeight estimates the weight that is left if that many rows are dead.
func (f *File) LiveWeight(dead int64) int64 {
	return int64(float64(f.Weight) * (float64(f.Rows-dead) / float64(max(f.Rows, 1))))
}

func (f *File) holdsDeletes() bool {
	return f.entry.DataFile().ContentType() != iceberg.EntryContentData
}

// A version is a metadata file, with the files of its current snapshot.
type version struct {
	location      string
	metadata      table.Metadata
	fields        map[string]iceberg.NestedField
	manifests     []manifest
	data, deletes []*File
}

// A manifest is shared by the versions that list it.
type manifest struct {
	iceberg.ManifestFile
	*listing
}

type listing struct{ live []*File }

func newVersion(location string, metadata table.Metadata) *version {
	v := &version{location: location, metadata: metadata, fields: map[string]iceberg.NestedField{}}
	for _, field := range metadata.CurrentSchema().Fields() {
		v.fields[cmp.Or(field.Doc, field.Name)] = field
	}
	return v
}

// idOf returns the ID of the field with that type, and that origin or else name, or 0.
func (v *version) idOf(field datafile.Field) int {
	if stored, ok := v.fields[cmp.Or(field.Origin, field.Name)]; ok && stored.Type.Equals(field.Iceberg().Type) {
		return stored.ID
	}
	return 0
}

func (l *Lake) version(ctx context.Context, location string) (*version, error) {
	if location == "" {
		return nil, errors.New("the table has no version in the lake yet")
	}
	return l.versions.Get(ctx, location, func() (*version, int, error) {
		v, size, err := l.readVersion(ctx, location)
		if err != nil {
			return nil, 0, fmt.Errorf("read Iceberg table %s: %w", location, err)
		}
		return v, size, nil
	})
}

func (l *Lake) readAll(ctx context.Context, location string) ([]byte, error) {
	data, err := store.ReadAll(ctx, l.storeOf(location), location)
	return data, explainLoss(location, err)
}

func (l *Lake) readVersion(ctx context.Context, location string) (*version, int, error) {
	const growth, manifestBytes, fileBytes = 4, 512, 64 // Estimates of what parsing makes in memory.
	text, err := l.readAll(ctx, location)
	if err != nil {
		return nil, 0, err
	}
	metadata, err := table.ParseMetadataBytes(text)
	if err != nil {
		return nil, 0, err
	}
	v := newVersion(location, metadata)
	if snapshot := v.metadata.CurrentSnapshot(); snapshot != nil {
		if err := l.readManifests(ctx, v, snapshot.ManifestList); err != nil {
			return nil, 0, err
		}
	}
	return v, len(text)*growth + len(v.manifests)*manifestBytes + (len(v.data)+len(v.deletes))*fileBytes, nil
}

func (l *Lake) readManifests(ctx context.Context, v *version, list string) error {
	data, err := l.readAll(ctx, list)
	if err != nil {
		return err
	}
	listed, err := iceberg.ReadManifestList(bytes.NewReader(data))
	if err != nil {
		return err
	}
	fields := possibleFields(v.metadata)
	for _, about := range listed {
		files, err := l.listing(ctx, about, fields)
		if err != nil {
			return err
		}
		v.manifests = append(v.manifests, manifest{about, files})
		if about.ManifestContent() == iceberg.ManifestContentData {
			v.data = append(v.data, files.live...)
		} else {
			v.deletes = append(v.deletes, files.live...)
		}
	}
	return nil
}

// listing also finds the manifests that an earlier version still holds. A large table's do not all fit in the cache,
// and each flush would otherwise parse them again.
func (l *Lake) listing(ctx context.Context, about iceberg.ManifestFile, fields []datafile.Field) (*listing, error) {
	location := about.FilePath()
	if held, ok := l.listings.Load(location); ok {
		if files := held.(weak.Pointer[listing]).Value(); files != nil {
			return files, nil
		}
	}
	return l.manifests.Get(ctx, location, func() (*listing, int, error) {
		live, size, err := l.readManifest(ctx, about, fields)
		if err != nil {
			return nil, 0, err
		}
		files, listings := &listing{live}, l.listings
		held := weak.Make(files)
		listings.Store(location, held)
		runtime.AddCleanup(files, func(location string) { listings.CompareAndDelete(location, held) }, location)
		return files, size, nil
	})
}

func (l *Lake) readManifest(ctx context.Context, about iceberg.ManifestFile, fields []datafile.Field) (live []*File, size int, err error) {
	const entryBytes, fieldBytes = 1024, 512
	data, err := l.readAll(ctx, about.FilePath())
	if err != nil {
		return nil, 0, err
	}
	entries, err := iceberg.ReadManifest(about, bytes.NewReader(data), true)
	if err != nil {
		return nil, 0, err
	}
	for _, entry := range entries {
		file := newFile(entry)
		if entry.DataFile().ContentType() == iceberg.EntryContentEqDeletes || entry.DataFile().FileFormat() != iceberg.ParquetFile {
			return nil, 0, fmt.Errorf("%s is not a Parquet file of rows or of position deletes", file.Location)
		}
		file.fields = fields
		live, size = append(live, file), size+entryBytes+file.checksums.Bytes()+len(file.statistics)*fieldBytes
	}
	return live, size, nil
}

// possibleFields returns every field that a file of the table may have. An ID never changes its type.
func possibleFields(metadata table.Metadata) []datafile.Field {
	fields := []datafile.Field{datafile.DeletedPath, datafile.DeletedPosition}
	seen := map[int]bool{}
	for _, schema := range slices.Backward(metadata.Schemas()) {
		for _, stored := range schema.Fields() {
			if field, known := datafile.FieldOf(stored); known && !seen[field.ID] {
				fields, seen[field.ID] = append(fields, field), true
			}
		}
	}
	return fields
}
