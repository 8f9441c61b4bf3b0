package trino

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"net/url"
	"strconv"
	"strings"

	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
)

// writeProperties are session properties of the catalog, for writes.
var writeProperties = map[string]string{
	// Lookups decode whole row groups.
	"parquet_writer_row_group_max_row_count": strconv.Itoa(datafile.MaxGroupRows),
	// PyIceberg cannot read a file of deletes in this encoding.
	"parquet_writer_delta_length_byte_array_encoding_enabled": "false",
	// A sort that outgrows its buffer goes through ORC, which moves some timestamps before 1970 by a second.
	"sorted_writing_enabled": "false",
}

// queryProperties are session properties of the catalog, for queries.
var queryProperties = map[string]string{
	// Trino cannot tell a damaged filter, and would skip rows. The filters are there for lookups, which it never does.
	"parquet_use_bloom_filter": "false",
}

// chooseProperties keeps those of the catalog's properties that the server has, as it refuses a statement with any other.
func (c *Client) chooseProperties(ctx context.Context) error {
	known := map[string]bool{}
	err := c.Query(ctx, "SHOW SESSION", func(values []any) error {
		known[fmt.Sprint(values[0])] = true
		return nil
	})
	// The header takes the place of the driver's own, so it repeats the properties of every statement.
	header := func(wanted map[string]string) []any {
		chosen := map[string]string{}
		for name, value := range wanted {
			if name = c.catalog + "." + name; known[name] {
				chosen[name] = value
			}
		}
		return sessionHeader(merged(c.properties, chosen))
	}
	c.queryHeader, c.writeHeader = header(queryProperties), header(writeProperties)
	return err
}

// merged returns the properties of both. Where they differ, stronger wins.
func merged(weaker, stronger map[string]string) map[string]string {
	all := map[string]string{}
	maps.Copy(all, weaker)
	maps.Copy(all, stronger)
	return all
}

func sessionHeader(properties map[string]string) []any {
	if len(properties) == 0 {
		return nil
	}
	var entries []string
	for name, value := range properties {
		entries = append(entries, name+"="+url.QueryEscape(value))
	}
	return []any{sql.Named("X-Trino-Session", strings.Join(entries, ","))}
}
