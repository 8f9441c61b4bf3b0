package experiment

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync"

	_ "github.com/duckdb/duckdb-go/v2" // the driver
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/store"
	"github.com/hybridproxy/hybridproxy/lakewriter"
)

// A bareTable is an Iceberg table with no proxy and no Postgres table before it. It is safe for concurrent use.
type bareTable struct {
	lake  *lake.Lake
	table catalog.Table
	// pointer stands for a JDBC catalog, which holds a table's location in one row of Postgres.
	pointer *pgx.Conn
	id      int64

	committing sync.Mutex
	mu         sync.Mutex
	location   string
}

// bareCopy returns a table that starts with the very files of a hybrid one, whose key is its first column.
// Commits to it change nothing that the proxy sees.
func (t *trial) bareCopy(hybrid database, name string) *bareTable {
	b := &bareTable{
		lake: t.openLake(), table: catalog.Table{Database: hybrid.name, Schema: "public", Name: name, Key: []int{0}},
		pointer: t.connect(1, hybrid.by(direct))[0], id: t.lastID.Add(1), location: t.locationOf(hybrid, name),
	}
	t.exec(hybrid.by(direct), "CREATE TABLE IF NOT EXISTS bare_catalog (id bigint PRIMARY KEY, location text) USING heap",
		fmt.Sprintf("INSERT INTO bare_catalog VALUES (%d)", b.id))
	t.session(hybrid, func(conn *pgx.Conn) error {
		statement, err := conn.Prepare(t.ctx, "", "TABLE "+name)
		if err != nil {
			return err
		}
		for i, field := range statement.Fields {
			b.table.Columns = append(b.table.Columns, catalog.Column{
				Number: i + 1, Name: field.Name, LakeName: catalog.LakeName(field.Name),
				Type: catalog.Type{OID: field.DataTypeOID, Modifier: field.TypeModifier},
			})
		}
		return nil
	})
	return b
}

func (b *bareTable) current() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.location
}

// commit adds one row, given as canonical text. Commits take turns, as racing ones would only be redone.
func (b *bareTable) commit(ctx context.Context, texts []string) error {
	row := make(catalog.Row, len(texts))
	for i, text := range texts {
		row[i].Text = text
	}
	b.committing.Lock()
	defer b.committing.Unlock()
	base := b.current()
	location, err := lakewriter.Native(b.lake).Stage(ctx, b.table.Database, catalog.Delta{
		Table: &b.table, Base: catalog.Version{Location: base, Key: b.table.Key}, Rebuild: base == "",
		Changes: func(yield func(catalog.Change, error) bool) { yield(catalog.Change{Row: row, Copies: 1}, nil) },
	})
	if err != nil {
		return err
	}
	if _, err := b.pointer.Exec(ctx, "UPDATE bare_catalog SET location = $1 WHERE id = $2", location, b.id); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.location = location
	return nil
}

func (t *trial) openLake() *lake.Lake {
	pool, err := pgxpool.New(t.ctx, t.site.Postgres)
	if err != nil {
		t.fail(err)
		return nil
	}
	t.undo.add(pool.Close)
	l, err := lake.Open(t.ctx, lake.Config{Postgres: pool, Warehouse: t.site.Warehouse})
	if t.ok(err); err == nil {
		t.undo.add(func() { _ = l.Close() })
	}
	return l
}

// locationOf flushes a hybrid table, and returns its metadata file.
func (t *trial) locationOf(hybrid database, table string) string {
	t.exec(hybrid, "CALL hybrid.flush()")
	return value[string](t, hybrid, "SELECT coalesce(metadata_location, '') FROM hybrid.tables WHERE table_name = $1", table)
}

// parquetFiles returns DuckDB's call that reads a version, and the bytes of its files. With no rows the call is empty.
func parquetFiles(ctx context.Context, l *lake.Lake, location string) (call string, bytes int64, err error) {
	if location == "" {
		return "", 0, nil
	}
	data, deletes, err := l.Files(ctx, location)
	if err != nil || len(data) == 0 {
		return "", 0, err
	}
	var paths []string
	for _, file := range data {
		path, local := store.LocalPath(file.Location)
		if !local || len(deletes) > 0 {
			return "", 0, errors.New("DuckDB can be the baseline only on local files that have no deletes")
		}
		paths, bytes = append(paths, quote(path)), bytes+file.Bytes
	}
	return "read_parquet([" + strings.Join(paths, ", ") + "])", bytes, nil
}

func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// openSQL returns a handle on DuckDB or Trino that lasts as long as the trial's scope, or nil.
func (t *trial) openSQL(driver, address string) *sql.DB {
	db, err := sql.Open(driver, address)
	if t.ok(err); err == nil {
		t.undo.add(func() { _ = db.Close() })
	}
	return db
}

func (t *trial) execSQL(db *sql.DB, statement string) {
	if t.ok(nil) {
		if _, err := db.ExecContext(t.ctx, statement); err != nil {
			t.fail(fmt.Errorf("%.40s: %w", statement, err))
		}
	}
}

// openDuckDB returns a DuckDB in this process, with its caches on.
func (t *trial) openDuckDB() *sql.DB {
	duck := t.openSQL("duckdb", "?autoinstall_known_extensions=false")
	t.execSQL(duck, "SET GLOBAL temp_directory = "+quote(t.tempDir())+"; SET GLOBAL parquet_metadata_cache = true")
	return duck
}

// duckDBOn returns a DuckDB that has a view for each hybrid table of a database, on that table's own files.
func (t *trial) duckDBOn(hybrid database) *sql.DB {
	duck, l := t.openDuckDB(), t.openLake()
	for _, table := range column[string](t, hybrid, "SELECT table_name FROM hybrid.tables") {
		if location := t.locationOf(hybrid, table); t.ok(nil) {
			files, _, err := parquetFiles(t.ctx, l, location)
			t.ok(err)
			t.execSQL(duck, "CREATE VIEW "+table+" AS FROM "+files)
		}
	}
	return duck
}
