package crash

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/apache/iceberg-go/io"
	"github.com/apache/iceberg-go/table"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const null = "NULL"

// addRow splits a row into facts: one for its first columns, and one for each that DDL has added.
func (v view) addRow(table string, columns, values []string) {
	var fields []any
	for i, name := range columns {
		if strings.HasPrefix(name, extraColumn) {
			v[column(table, name, values[i])] = 1
		} else {
			fields = append(fields, values[i])
		}
	}
	v[row(lineage(table), fields...)]++
}

// read returns all that a client sees, if it ends each query with that clause.
func (c client) read(ctx context.Context, clause string) (view, error) {
	names := c.ExecParams(ctx, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'", nil, nil, nil, nil).Read()
	if names.Err != nil {
		return nil, names.Err
	}
	v := view{}
	for _, fields := range names.Rows {
		name := string(fields[0])
		v[row(tableNames, name)]++
		result := c.ExecParams(ctx, fmt.Sprintf("SELECT * FROM %s %s", name, clause), nil, nil, nil, nil).Read()
		if result.Err != nil {
			return nil, fmt.Errorf("read %s: %w", name, result.Err)
		}
		columns, values := make([]string, len(result.FieldDescriptions)), make([]string, len(result.FieldDescriptions))
		for _, fields := range result.Rows {
			for i, field := range fields {
				if columns[i], values[i] = result.FieldDescriptions[i].Name, string(field); field == nil {
					values[i] = null
				}
			}
			v.addRow(name, columns, values)
		}
	}
	return v, nil
}

// An outsider reads a database's tables as another engine would: from the public catalog rows, with iceberg-go's scan.
type outsider struct {
	catalog  *pgxpool.Pool
	database string
}

// locations returns each table's metadata file.
func (o outsider) locations(ctx context.Context) (map[string]string, error) {
	const query = "SELECT table_name, metadata_location FROM hybrid_catalog.iceberg_tables WHERE catalog_name = 'hybrid' AND table_namespace = $1"
	rows, _ := o.catalog.Query(ctx, query, o.database+"__public")
	return collectPairs(rows)
}

func collectPairs(rows pgx.Rows) (map[string]string, error) {
	var key, value string
	pairs := map[string]string{}
	_, err := pgx.ForEachRow(rows, []any{&key, &value}, func() error {
		pairs[key] = value
		return nil
	})
	return pairs, err
}

// read returns one table, or given "" all of them.
func (o outsider) read(ctx context.Context, only string) (view, error) {
	locations, err := o.locations(ctx)
	if err != nil {
		return nil, err
	}
	v := view{}
	for name, location := range locations {
		if only != "" && name != only {
			continue
		}
		v[row(tableNames, name)]++
		if err := scan(ctx, name, location, v); err != nil {
			// The retention is a second, so a version that has been replaced may expire under a reader.
			if now, _ := o.locations(ctx); errors.Is(err, fs.ErrNotExist) && now[name] != location {
				return o.read(ctx, only)
			}
			return nil, fmt.Errorf("read %s: %w", location, err)
		}
	}
	return v, nil
}

func scan(ctx context.Context, name, location string, into view) error {
	t, err := table.NewFromLocation(ctx, table.Identifier{name}, location, io.LoadFSFunc(nil, location), nil)
	if err != nil {
		return err
	}
	schema, batches, err := t.Scan().ToArrowRecords(ctx)
	if err != nil {
		return err
	}
	columns, values := make([]string, schema.NumFields()), make([]string, schema.NumFields())
	for batch, err := range batches {
		if err != nil {
			return err
		}
		for r := range int(batch.NumRows()) {
			for i, array := range batch.Columns() {
				if columns[i], values[i] = batch.ColumnName(i), array.ValueStr(r); array.IsNull(r) {
					values[i] = null
				}
			}
			into.addRow(name, columns, values)
		}
		batch.Release()
	}
	return nil
}

// requireNoTables keeps the gate's proxies, whose retention may be a second, away from anyone's real tables.
func (o outsider) requireNoTables(ctx context.Context) error {
	const undefinedTable = "42P01"
	var database string
	err := o.catalog.QueryRow(ctx, "SELECT hybrid_database FROM hybrid_catalog.iceberg_tables WHERE NOT hybrid_database ^@ 'bench_'").Scan(&database)
	if failure, ok := errors.AsType[*pgconn.PgError](err); errors.Is(err, pgx.ErrNoRows) || (ok && failure.Code == undefinedTable) {
		return nil
	} else if err != nil {
		return fmt.Errorf("cannot reach Postgres: %w", err)
	}
	return fmt.Errorf("database %q has hybrid tables, whose past the gate would expire; give --postgres a server that has none", database)
}

// forget removes the catalog rows of a database that was dropped while no proxy ran.
func (o outsider) forget(ctx context.Context) error {
	return o.catalog.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
		_, err := conn.Exec(ctx, fmt.Sprintf(`SET LOCAL hybrid.publishing = '%[1]s';
			DELETE FROM hybrid_catalog.iceberg_tables WHERE hybrid_database = '%[1]s';
			DELETE FROM hybrid_catalog.iceberg_namespace_properties WHERE property_value = '%[1]s'`, o.database))
		return err
	})
}
