package trino

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// check has Trino read a table that was made a moment ago, which it can only if it shares catalog and warehouse.
func (c *Client) check(ctx context.Context, l *lake.Lake) error {
	workspace := l.Workspace("")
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

// writeSettings are session properties of the catalog, which older servers lack.
var writeSettings = map[string]string{
	// Lookups decode whole row groups.
	"parquet_writer_row_group_max_row_count": strconv.Itoa(datafile.MaxGroupRows),
	// PyIceberg cannot read a file of deletes in this encoding.
	"parquet_writer_delta_length_byte_array_encoding_enabled": "false",
	// A sort that outgrows its buffer goes through ORC, which moves some timestamps before 1970 by a second.
	"sorted_writing_enabled": "false",
}

// chooseSettings keeps those of writeSettings that the server has, as it refuses a statement with any other.
func (c *Client) chooseSettings(ctx context.Context) error {
	var chosen []string
	err := c.Query(ctx, "SHOW SESSION", func(values []any) error {
		name, ours := strings.CutPrefix(fmt.Sprint(values[0]), c.catalog+".")
		if value, wanted := writeSettings[name]; ours && wanted {
			chosen = append(chosen, c.catalog+"."+name+"="+value)
		}
		return nil
	})
	if len(chosen) > 0 {
		c.writeSettings = []any{sql.Named("X-Trino-Session", strings.Join(chosen, ","))}
	}
	return err
}
