package main

import (
	"context"
	"fmt"

	"github.com/rs/zerolog"

	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/saga"
)

type verifyCommand struct {
	Postgres   string `required:"" placeholder:"URL" help:"The Postgres that serve uses."`
	Warehouse  string `required:"" placeholder:"DIR|s3://BUCKET/PREFIX" help:"Its warehouse."`
	S3Endpoint string `name:"s3-endpoint" env:"HYBRIDPROXY_S3_ENDPOINT" placeholder:"URL" help:"An S3 server other than Amazon's."`
	Database   string `placeholder:"NAME" help:"Check only this database (default: all)."`

	databaseWarehouseFlag
}

func (c *verifyCommand) Run(ctx context.Context) error {
	pool, disconnect, err := connect(ctx, c.Postgres, zerolog.Nop())
	if err != nil {
		return err
	}
	defer disconnect()
	l, err := lake.Open(ctx, lake.Config{Postgres: pool, Warehouse: c.Warehouse, S3Endpoint: c.S3Endpoint, DatabaseWarehouses: c.DatabaseWarehouse})
	if err != nil {
		return err
	}
	var tables, differing int
	err = saga.Verify(ctx, pool, l, c.Database, func(verdict saga.Verdict) {
		if tables++; len(verdict.Differences) == 0 {
			fmt.Printf("ok     %s: %s: %d rows\n", verdict.Database, verdict.Table, verdict.Rows)
			return
		}
		differing++
		for _, difference := range verdict.Differences {
			fmt.Printf("WRONG  %s: %s: %s\n", verdict.Database, verdict.Table, difference)
		}
	})
	if err == nil && differing > 0 {
		err = fmt.Errorf("%d of %d hybrid tables differ", differing, tables)
	} else if err == nil {
		fmt.Printf("%d hybrid tables, and no difference\n", tables)
	}
	return err
}
