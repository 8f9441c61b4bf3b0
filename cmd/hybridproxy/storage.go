package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/hybridproxy/hybridproxy/internal/lake"
)

type databaseWarehouseFlag struct {
	DatabaseWarehouse map[string]string `placeholder:"DATABASE=WAREHOUSE" help:"A database's own warehouse, as in 'shop=s3://BUCKET/PREFIX?profile=NAME&kms-key=ID'. May be repeated."`
}

// storageFlags are the flags of serve that say how the lake's files are kept.
type storageFlags struct {
	databaseWarehouseFlag
	Retention time.Duration `placeholder:"DURATION" default:"24h" help:"How long the past stays readable, after which its files are deleted (default ${default})."`
	FileKB    int64         `name:"file-kb" placeholder:"N" default:"32768" help:"Target size of a data file before compression, in kilobytes (default ${default})."`
	CacheMB   int64         `name:"cache-mb" placeholder:"N" default:"4096" help:"Megabytes of the data folder for copies of what is read from S3 (default ${default})."`
}

func (f *storageFlags) checkStorage() error {
	const minFileKB, maxFileKB, maxCacheMB = 16, 1 << 20, 1 << 30
	switch {
	case f.Retention < time.Second:
		return errors.New("--retention must be at least 1s")
	case f.FileKB < minFileKB || f.FileKB > maxFileKB:
		return fmt.Errorf("--file-kb must be from %d to %d", minFileKB, maxFileKB)
	case f.CacheMB < 1 || f.CacheMB > maxCacheMB:
		return errors.New("--cache-mb must be a number of megabytes, at least 1")
	}
	return nil
}

func (c *serveCommand) lakeConfig(pool *pgxpool.Pool, warehouse, dataDir string) lake.Config {
	return lake.Config{
		Postgres: pool, Warehouse: warehouse, DatabaseWarehouses: c.DatabaseWarehouse, S3Endpoint: c.S3Endpoint,
		CacheDir: filepath.Join(dataDir, "cache"), CacheBytes: c.CacheMB << 20, FileWeight: c.FileKB << 10,
	}
}
