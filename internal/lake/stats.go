package lake

import (
	"context"

	"github.com/hybridproxy/hybridproxy/internal/lake/cache"
)

// Stats are a lake's counts since it was opened.
type Stats struct {
	Memory, Disk cache.Stats
	// Lookups counts the lookups by key, and LookupFiles the data files of which they read more than statistics and
	// Bloom filters.
	Lookups, LookupFiles int64
}

// Stats is cheap.
func (l *Lake) Stats() Stats {
	stats := Stats{Disk: l.blocks.Disk.Stats(), Lookups: l.lookups.Load(), LookupFiles: l.lookupFiles.Load()}
	for _, part := range []cache.Stats{
		l.versions.Stats(), l.manifests.Stats(), l.footers.Stats(), l.deletes.Stats(), l.chunks.Stats(), l.blooms.Stats(), l.blocks.Memory.Stats(),
	} {
		stats.Memory.Hits += part.Hits
		stats.Memory.Misses += part.Misses
		stats.Memory.Bytes += part.Bytes
	}
	return stats
}

// Files returns a version's files of rows and of deletes, as its manifests list them. The slices are shared.
func (l *Lake) Files(ctx context.Context, location string) (data, deletes []*File, err error) {
	v, err := l.version(ctx, location)
	if err != nil {
		return nil, nil, err
	}
	return v.data, v.deletes, nil
}
