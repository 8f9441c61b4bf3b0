package main

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/rs/zerolog"

	"github.com/hybridproxy/hybridproxy/internal/lake"
)

type trinoCatalogCommand struct {
	Postgres   string `required:"" placeholder:"URL" help:"The Postgres that serve will use, at an address that Trino can reach too."`
	Warehouse  string `required:"" placeholder:"DIR|s3://BUCKET/PREFIX" help:"Where the Iceberg files go."`
	S3Endpoint string `name:"s3-endpoint" env:"HYBRIDPROXY_S3_ENDPOINT" placeholder:"URL" help:"An S3 server other than Amazon's."`

	databaseWarehouseFlag
}

func (c *trinoCatalogCommand) Run(ctx context.Context) error {
	pool, disconnect, err := connect(ctx, c.Postgres, zerolog.Nop())
	if err != nil {
		return err
	}
	defer disconnect()
	if _, err := lake.Open(ctx, lake.Config{Postgres: pool, Warehouse: c.Warehouse, S3Endpoint: c.S3Endpoint}); err != nil {
		return err
	}
	properties, err := lake.TrinoProperties(c.Postgres, c.Warehouse, c.S3Endpoint, slices.Sorted(maps.Values(c.DatabaseWarehouse))...)
	if err == nil {
		_, err = fmt.Print(properties)
	}
	return err
}
