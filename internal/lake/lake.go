package lake

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"strings"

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
)

//go:embed sql/create_catalog.sql
var createCatalogSQL string

// Waiting for an advisory lock is only of use if the next statement sees what its holder did.
var readCommitted = pgx.TxOptions{IsoLevel: pgx.ReadCommitted}

// Config says where a lake is.
type Config struct {
	// Postgres connects to the database that holds the catalog. The caller closes it.
	Postgres *pgxpool.Pool
	// Warehouse is a folder or s3://BUCKET/PREFIX.
	Warehouse string
	// S3Endpoint is the URL of an S3 server other than Amazon's.
	S3Endpoint string
}

// A Lake is an Iceberg catalog and its warehouse. It is safe for concurrent use.
type Lake struct {
	postgres  *pgxpool.Pool
	root      string
	warehouse store.Store
	// publishers leaves some of the pool free, as Publish holds a connection while its caller may need another.
	publishers chan struct{}

	versions  *cache.Cache[string, *version]
	manifests *cache.Cache[string, []*File]
	footers   *cache.Cache[string, *datafile.Footer]
	deletes   *cache.Cache[string, positions]
	chunks    *cache.Cache[chunkKey, *chunk]
}

// Open creates the catalog if there is none, and proves that the warehouse can be written.
func Open(ctx context.Context, config Config) (*Lake, error) {
	root, err := store.Root(config.Warehouse)
	if err != nil {
		return nil, err
	}
	l := &Lake{
		postgres:   config.Postgres,
		root:       root,
		warehouse:  store.Local{},
		publishers: make(chan struct{}, max(1, config.Postgres.Config().MaxConns/2)),
		versions:   cache.New[string, *version](versionCacheBytes),
		manifests:  cache.New[string, []*File](manifestCacheBytes),
		footers:    cache.New[string, *datafile.Footer](footerCacheBytes),
		deletes:    cache.New[string, positions](deleteCacheBytes),
		chunks:     cache.New[chunkKey, *chunk](chunkCacheBytes),
	}
	cure := "give --warehouse a folder that this user may write"
	if _, local := store.LocalPath(root); !local {
		cure = "check that the bucket exists, and check --s3-endpoint and the AWS credentials"
		if l.warehouse, err = store.NewS3(ctx, config.S3Endpoint); err != nil {
			return nil, err
		}
	}
	if err := l.probe(ctx); err != nil {
		return nil, fmt.Errorf("cannot write to warehouse %s: %s; %s", config.Warehouse, oneLine(err), cure)
	}
	err = pgx.BeginTxFunc(ctx, l.postgres, readCommitted, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, createCatalogSQL)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot create the Iceberg catalog: %s; give --postgres a role that may create schemas", oneLine(err))
	}
	return l, nil
}

func oneLine(err error) string { return strings.Join(strings.Fields(err.Error()), " ") }

func (l *Lake) probe(ctx context.Context) error {
	location := l.root + "/hybrid-probe-" + rand.Text()
	if err := l.warehouse.Put(ctx, location, []byte("writable")); err != nil {
		return err
	}
	return errors.Join(l.warehouse.Sync(ctx, []string{location, l.root}), l.warehouse.Remove(ctx, location))
}

// storeOf lets a draft for the embedded engine be on local disk when the warehouse is not.
func (l *Lake) storeOf(location string) store.Store {
	if _, local := store.LocalPath(location); local {
		return store.Local{}
	}
	return l.warehouse
}

// Download copies a file of the lake.
func (l *Lake) Download(ctx context.Context, location string, to io.Writer) error {
	file, err := l.storeOf(location).Open(ctx, location)
	if err != nil {
		return err
	}
	_, err = io.Copy(to, file)
	return errors.Join(err, file.Close())
}
