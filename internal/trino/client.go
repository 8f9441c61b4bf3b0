package trino

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	driver "github.com/trinodb/trino-go-client/trino"

	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

const (
	// A live server answers every poll within about a second, however long the query runs.
	silenceTimeout = 10 * time.Second
	retryTimeout   = 2 * time.Second
)

// A Client runs statements on Trino. It holds no state on the server, so it works again once a dead server is back.
// It is safe for concurrent use.
type Client struct {
	database  *sql.DB
	transport transport
	// address has no user or password, so that errors may show it.
	address, catalog string
	// properties are the session properties of every statement.
	properties map[string]string
	// queryHeader and writeHeader hold those and the catalog's, as the driver's argument.
	queryHeader, writeHeader []any
}

// An Error is Trino's own account of a failed statement.
type Error struct {
	// Name is the server's name for the kind of error, such as DIVISION_BY_ZERO.
	Name    string
	Message string
}

func (e *Error) Error() string { return "Trino: " + e.Message }

// Open connects to http[s]://[USER[:PASSWORD]@]HOST:PORT[?catalog=NAME], and proves that the catalog reads this lake.
func Open(ctx context.Context, l *lake.Lake, serverURL string) (*Client, error) {
	client, err := newClient(serverURL, silenceTimeout)
	if err != nil {
		return nil, err
	}
	if err = client.check(ctx, l); err == nil {
		err = client.chooseProperties(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, client.Close())
	}
	return client, nil
}

func newClient(serverURL string, maxSilence time.Duration) (*Client, error) {
	address, given, err := parseURL(serverURL)
	if err != nil {
		return nil, err
	}
	tlsConfig, err := given.TLSConfig()
	if err != nil {
		return nil, fmt.Errorf("cannot use the TLS settings in the Trino URL: %w", err)
	}
	c := &Client{
		address:    address,
		catalog:    cmp.Or(given.Catalog, lake.CatalogName),
		transport:  newTransport(tlsConfig, maxSilence),
		properties: merged(given.SessionProperties, pinnedProperties),
	}
	connector, err := driver.NewConnector(&driver.Config{
		ServerURI:               given.ServerURI,
		AccessToken:             given.AccessToken,
		SessionProperties:       c.properties,
		ClientTags:              given.ClientTags,
		Roles:                   given.Roles,
		ExtraCredentials:        given.ExtraCredentials,
		ResourceEstimates:       given.ResourceEstimates,
		TraceToken:              given.TraceToken,
		ClientInfo:              given.ClientInfo,
		Source:                  given.Source,
		QueryTimeout:            given.QueryTimeout,
		HeartbeatInterval:       given.HeartbeatInterval,
		RequestRetryMaxAttempts: given.RequestRetryMaxAttempts,
		RequestRetryTimeout:     cmp.Or(given.RequestRetryTimeout, new(retryTimeout)),
		TimeZone:                "UTC",
		HTTPClient:              &http.Client{Transport: c.transport},
	})
	if err != nil {
		return nil, fmt.Errorf("cannot use the Trino URL: %w", err)
	}
	c.database = sql.OpenDB(connector)
	return c, nil
}

// Close frees the client's connections.
func (c *Client) Close() error {
	defer c.transport.CloseIdleConnections()
	return c.database.Close()
}

// Private names a private catalog row.
func (c *Client) Private(name string) rewrite.LakeTable {
	return rewrite.LakeTable{Catalog: c.catalog, Namespace: lake.PrivateNamespace, Name: name}
}

// Exec runs a statement and returns how many rows it changed. After an error it may still take effect.
func (c *Client) Exec(ctx context.Context, statement string) (int64, error) {
	ctx, stop := c.transport.watch(ctx)
	result, err := c.database.ExecContext(ctx, statement, c.writeHeader...)
	if err != nil {
		stop()
		return 0, c.explain(ctx, err)
	}
	return result.RowsAffected()
}

// Query streams a query's rows to visit, which must not keep the slice. Ending ctx, or an error from visit, stops it.
func (c *Client) Query(ctx context.Context, query string, visit func(values []any) error) error {
	ctx, stop := c.transport.watch(ctx)
	err := c.query(ctx, query, visit)
	if err != nil {
		stop()
	}
	return err
}

func (c *Client) query(ctx context.Context, query string, visit func(values []any) error) error {
	ctx, cancel := context.WithCancel(ctx)
	rows, err := c.database.QueryContext(ctx, query, c.queryHeader...)
	if err != nil {
		defer cancel()
		return c.explain(ctx, err)
	}
	defer func() {
		cancel() // Otherwise closing waits for the next page of rows.
		_ = rows.Close()
	}()
	names, err := rows.Columns()
	if err != nil {
		return c.explain(ctx, err)
	}
	values, targets := make([]any, len(names)), make([]any, len(names))
	for i := range values {
		targets[i] = &values[i]
	}
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return c.explain(ctx, err)
		}
		if err := visit(values); err != nil {
			return err
		}
	}
	return c.explain(ctx, rows.Err())
}

func (c *Client) explain(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if failure, ok := errors.AsType[*driver.ErrTrino](err); ok {
		return &Error{Name: failure.ErrorName, Message: oneLine(failure.Message)}
	}
	if cause, ok := errors.AsType[*net.OpError](err); ok {
		return fmt.Errorf("cannot reach Trino at %s: %w", c.address, cause.Err)
	}
	if err != nil {
		return fmt.Errorf("cannot use Trino at %s: %.300s", c.address, oneLine(err.Error()))
	}
	return nil
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }
