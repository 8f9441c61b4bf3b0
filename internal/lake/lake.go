package lake

import (
	"cmp"
	"context"
	_ "embed"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/hybridproxy/hybridproxy/internal/lake/cache"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
	"github.com/hybridproxy/hybridproxy/internal/lake/store"
)

const (
	versionCacheBytes  = 16 << 20
	manifestCacheBytes = 32 << 20
	footerCacheBytes   = 64 << 20
	deleteCacheBytes   = 64 << 20
	chunkCacheBytes    = 256 << 20
	diskCacheBytes     = 4 << 30
	checksumCacheBytes = 16 << 20
	bloomCacheBytes    = 64 << 20
	defaultFileWeight  = 32 << 20
)

var (
	//go:embed sql/create_catalog.sql
	createCatalogSQL string
	//go:embed sql/create_folders.sql
	createFoldersSQL string
)

// Waiting for an advisory lock is only of use if the next statement sees what its holder did.
var readCommitted = pgx.TxOptions{IsoLevel: pgx.ReadCommitted}

// Config says where a lake is.
type Config struct {
	// Postgres connects to the database that holds the catalog. The caller closes it.
	Postgres *pgxpool.Pool
	// Warehouse is a folder or s3://BUCKET/PREFIX, as store.ParseWarehouse reads it.
	Warehouse string
	// DatabaseWarehouses holds, by name, those of the databases that have their own.
	DatabaseWarehouses map[string]string
	// S3Endpoint is the URL of an S3 server other than Amazon's.
	S3Endpoint string
	// CacheDir gets a folder of up to CacheBytes, for copies of what is read from S3. Both have defaults.
	CacheDir   string
	CacheBytes int64
	// FileWeight is the memory that the rows of a full data file take. It has a default.
	FileWeight int64
}

// A Lake is an Iceberg catalog and its warehouses. It is safe for concurrent use.
type Lake struct {
	postgres *pgxpool.Pool
	// warehouses starts with the main one. homes holds the others, by database.
	warehouses []*warehouse
	homes      map[string]*warehouse
	// owner is part of the name of each of its workspaces.
	owner string
	// publishers leaves some of the pool free, as Publish holds a connection while its caller may need another.
	publishers chan struct{}

	versions  *cache.Cache[string, *version]
	manifests *cache.Cache[string, *listing]
	listings  *sync.Map // of weak pointers
	footers   *cache.Cache[string, *datafile.Footer]
	deletes   *cache.Cache[string, positions]
	chunks    *cache.Cache[chunkKey, *chunk]
	blooms    *cache.Cache[chunkKey, datafile.Bloom]
	blocks    store.Blocks
	// validated holds the checksums of the files whose manifests have none.
	validated *cache.Cache[string, datafile.Checksums]

	fileWeight int64
	// claimed maps the location of each file that is being rewritten to its *Rewrite.
	claimed sync.Map
	// sorting admits one rewrite at a time to the proxy's memory.
	sorting chan struct{}

	lookups, lookupFiles atomic.Int64
}

// Open creates the catalog if there is none, and proves that the warehouses can be used. Close the lake.
func Open(ctx context.Context, config Config) (*Lake, error) {
	l := &Lake{
		postgres:   config.Postgres,
		owner:      token(),
		publishers: make(chan struct{}, max(1, config.Postgres.Config().MaxConns/2)),
		sorting:    make(chan struct{}, 1),
		versions:   cache.New[string, *version](versionCacheBytes),
		manifests:  cache.New[string, *listing](manifestCacheBytes),
		listings:   &sync.Map{},
		footers:    cache.New[string, *datafile.Footer](footerCacheBytes),
		deletes:    cache.New[string, positions](deleteCacheBytes),
		chunks:     cache.New[chunkKey, *chunk](chunkCacheBytes),
		blooms:     cache.New[chunkKey, datafile.Bloom](bloomCacheBytes),
		validated:  cache.New[string, datafile.Checksums](checksumCacheBytes),
		fileWeight: cmp.Or(config.FileWeight, defaultFileWeight),
		blocks:     store.NewBlocks(cache.NewDisk(config.CacheDir, cmp.Or(config.CacheBytes, diskCacheBytes))),
	}
	if err := l.openWarehouses(ctx, config); err != nil {
		return nil, err
	}
	err := pgx.BeginTxFunc(ctx, l.postgres, readCommitted, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, createCatalogSQL+";"+createFoldersSQL)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot create the Iceberg catalog: %s; give --postgres a role that may create schemas", oneLine(err))
	}
	return l, nil
}

func oneLine(err error) string { return strings.Join(strings.Fields(err.Error()), " ") }

// Close removes the disk cache.
func (l *Lake) Close() error { return l.blocks.Disk.Close() }

// Loan lends local copies of files, which Copy fetches.
func (l *Lake) Loan() *cache.Loan { return l.blocks.Disk.Loan() }

// Download copies any file of the lake, unchecked.
func (l *Lake) Download(ctx context.Context, location string, to io.Writer) error {
	return l.readWhole(ctx, location, func(content io.Reader) error {
		_, err := io.Copy(to, content)
		return err
	})
}
