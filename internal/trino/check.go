package trino

import (
	"context"
	"errors"
	"fmt"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// oldestVersion is the first to know the settings that lake.TrinoProperties prints.
const oldestVersion = 481

// check proves that the server will do.
func (c *Client) check(ctx context.Context, l *lake.Lake) error {
	var version string
	err := c.Query(ctx, "SELECT version()", func(values []any) error {
		version = fmt.Sprint(values[0])
		return nil
	})
	if err != nil {
		return c.addCure(ctx, err)
	}
	// A vendor's version has a suffix. One that starts with no number is a private build, which says nothing of its age.
	var number int
	if _, err := fmt.Sscanf(version, "%d", &number); err == nil && number < oldestVersion {
		return fmt.Errorf("the Trino at %s is version %s; point --trino at version %d or later", c.address, version, oldestVersion)
	}
	return c.checkCatalog(ctx, l)
}

// checkCatalog has Trino read a table that was made a moment ago, which it can only if it shares catalog and warehouse.
func (c *Client) checkCatalog(ctx context.Context, l *lake.Lake) error {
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
	return c.addCure(ctx, err)
}

// addCure words the failure of a query at start-up, if there is one.
func (c *Client) addCure(ctx context.Context, err error) error {
	if err == nil || ctx.Err() != nil {
		return err
	}
	const install = "install the output of `hybridproxy trino-catalog` as its etc/catalog/%[2]s.properties and restart it"
	switch failure, answered := errors.AsType[*Error](err); {
	case !answered:
		return fmt.Errorf("%w; start Trino, or correct --trino", err)
	case failure.Name == "SERVER_STARTING_UP":
		return fmt.Errorf("the Trino at %s is still starting; try again when it is up", c.address)
	case failure.Name == "INVALID_SESSION_PROPERTY" || failure.Name == "PERMISSION_DENIED" || failure.Name == "ROLE_NOT_FOUND":
		return fmt.Errorf("the Trino at %s refuses the session: %s; check the user, roles and session_properties in --trino", c.address, failure.Message)
	case failure.Name == "CATALOG_NOT_FOUND":
		return fmt.Errorf("the Trino at %s has no catalog %s; "+install, c.address, c.catalog)
	case failure.Name == "SCHEMA_NOT_FOUND" || failure.Name == "TABLE_NOT_FOUND":
		return fmt.Errorf("the Trino at %s has a catalog %s that is not the one in this Postgres; "+install, c.address, c.catalog)
	default:
		return fmt.Errorf("the Trino at %s cannot read the lake through catalog %s: %s; let it reach Postgres and the warehouse, and "+install,
			c.address, c.catalog, failure.Message)
	}
}
