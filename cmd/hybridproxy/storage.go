package main

import (
	"errors"
	"path/filepath"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/hybridproxy/hybridproxy/internal/lake"
)

type databaseWarehouseFlag struct {
	DatabaseWarehouse map[string]string `placeholder:"DATABASE=WAREHOUSE" help:"A database's own warehouse, as in 'shop=s3://BUCKET/PREFIX?profile=NAME&kms-key=ID'. May be repeated."`
}

// storageFlags are the flags of serve that say how the lake's files are kept.
type storageFlags struct {
	databaseWarehouseFlag
	CacheMB int64 `name:"cache-mb" placeholder:"N" default:"4096" help:"Megabytes of the data folder for copies of what is read from S3 (default ${default})."`
}

func (f *storageFlags) checkStorage() error {
	const maxCacheMB = 1 << 30
	switch {
	case f.CacheMB < 1 || f.CacheMB > maxCacheMB:
		return errors.New("--cache-mb must be a number of megabytes, at least 1")
	}
	return nil
}

func (c *serveCommand) lakeConfig(pool *pgxpool.Pool, warehouse, dataDir string) lake.Config {
	return lake.Config{
		Postgres: pool, Warehouse: warehouse, DatabaseWarehouses: c.DatabaseWarehouse, S3Endpoint: c.S3Endpoint,
		CacheDir: filepath.Join(dataDir, "cache"), CacheBytes: c.CacheMB << 20,
	}
}
