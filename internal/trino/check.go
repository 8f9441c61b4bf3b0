package trino

import (
	"context"
	"errors"
	"fmt"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// check has Trino read a table that was made a moment ago, which it can only if it shares catalog and warehouse.
func (c *Client) check(ctx context.Context, l *lake.Lake) error {
	workspace := l.Workspace()
	defer workspace.Close(ctx)
	oneRow := func(yield func(catalog.Change, error) bool) { yield(catalog.Change{Copies: 1}, nil) }
	draft, err := l.Overlay(ctx, catalog.Delta{Table: &catalog.Table{}, Rebuild: true, Changes: oneRow}, workspace.Folder())
	if err != nil {
		return err
	}
	defer draft.Discard(ctx)
	name, err := workspace.Share(ctx, draft)
	if err != nil {
		return err
	}
	err = c.Query(ctx, rewrite.SelectLakeTable(c.Private(name), draft.Fields(nil)), func([]any) error { return nil })
	if err == nil || ctx.Err() != nil {
		return err
	}
	const install = "install the output of `hybridproxy trino-catalog` as its etc/catalog/%[2]s.properties and restart it"
	switch failure, answered := errors.AsType[*Error](err); {
	case !answered:
		return fmt.Errorf("%w; start Trino, or correct --trino", err)
	case failure.Name == "SERVER_STARTING_UP":
		return fmt.Errorf("the Trino at %s is still starting; try again when it is up", c.address)
	case failure.Name == "CATALOG_NOT_FOUND":
		return fmt.Errorf("the Trino at %s has no catalog %s; "+install, c.address, c.catalog)
	case failure.Name == "SCHEMA_NOT_FOUND" || failure.Name == "TABLE_NOT_FOUND":
		return fmt.Errorf("the Trino at %s has a catalog %s that is not the one in this Postgres; "+install, c.address, c.catalog)
	default:
		return fmt.Errorf("the Trino at %s cannot read the lake through catalog %s: %s; let it reach Postgres and the warehouse, and "+install,
			c.address, c.catalog, failure.Message)
	}
}
