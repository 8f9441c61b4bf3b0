package engine

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"strings"
	"time"

	duckdb "github.com/duckdb/duckdb-go-bindings"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

//go:embed duckdb_settings.sql
var settingsSQL string

// A duckDB is a database in memory that holds no tables. It is driven through duckdb-go's bindings, because that
// module's database/sql driver gathers a whole result before it returns the first row.
type duckDB struct {
	database duckdb.Database
	share    share
}

func openDuckDB(spillFolder string, share share) (*duckDB, error) {
	var config duckdb.Config
	defer duckdb.DestroyConfig(&config)
	if duckdb.CreateConfig(&config) == duckdb.StateError {
		return nil, errors.New("DuckDB is out of memory")
	}
	for name, value := range map[string]string{
		"autoload_known_extensions":    "false",
		"autoinstall_known_extensions": "false",
		"temp_directory":               spillFolder,
		"memory_limit":                 fmt.Sprint(share.memoryBytes, "B"),
		"threads":                      fmt.Sprint(share.threads()),
	} {
		if duckdb.SetConfig(config, name, value) == duckdb.StateError {
			return nil, fmt.Errorf("DuckDB refused the setting %s", name)
		}
	}
	d, message := &duckDB{share: share}, ""
	if duckdb.OpenExt("", &d.database, config, &message) == duckdb.StateError {
		return nil, errors.New(message)
	}
	if err := d.exec(fmt.Sprintf("%sSET GLOBAL max_temp_directory_size = '%dB'", settingsSQL, share.spillBytes)); err != nil {
		d.close()
		return nil, err
	}
	return d, nil
}

func (d *duckDB) exec(sql string) error {
	return d.withConnection(context.Background(), func(connection duckdb.Connection) error {
		var result duckdb.Result
		defer duckdb.DestroyResult(&result)
		duckdb.Query(connection, sql, &result)
		return d.errorOf(duckdb.ResultError(&result))
	})
}

// works is false once an internal error has made DuckDB refuse every query.
func (d *duckDB) works() bool { return d.exec("SELECT 1") == nil }

func (d *duckDB) close() { duckdb.Close(&d.database) }

// withConnection lends a new connection, and interrupts it when ctx ends.
func (d *duckDB) withConnection(ctx context.Context, use func(duckdb.Connection) error) error {
	const interruptInterval = 10 * time.Millisecond
	var connection duckdb.Connection
	if duckdb.Connect(d.database, &connection) == duckdb.StateError {
		return errors.New("the embedded engine is closed")
	}
	defer duckdb.Disconnect(&connection)
	used, stopped := make(chan struct{}), make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		defer close(stopped)
		for { // DuckDB forgets an interrupt when it starts the next phase of a query.
			duckdb.Interrupt(connection)
			select {
			case <-used:
				return
			case <-time.After(interruptInterval):
			}
		}
	})
	defer func() {
		if close(used); !stop() {
			<-stopped
		}
	}()
	err := use(connection)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

func (d *duckDB) query(ctx context.Context, scan rewrite.Scan, emit func(catalog.Row) error) error {
	return d.withConnection(ctx, func(connection duckdb.Connection) error {
		var statement duckdb.PreparedStatement
		defer duckdb.DestroyPrepare(&statement)
		if duckdb.Prepare(connection, scan.SQL, &statement) == duckdb.StateError {
			return d.errorOf(duckdb.PrepareError(statement))
		}
		var result duckdb.Result
		defer duckdb.DestroyResult(&result)
		if duckdb.ExecutePreparedStreaming(statement, &result) == duckdb.StateError {
			return d.errorOf(duckdb.ResultError(&result))
		}
		printers, err := printersOf(&result, scan)
		if err != nil {
			return err
		}
		for ctx.Err() == nil {
			chunk := duckdb.FetchChunk(result)
			if chunk.Ptr == nil {
				break
			}
			rows := readChunk(chunk, printers)
			duckdb.DestroyDataChunk(&chunk)
			for _, row := range rows {
				if err := emit(row); err != nil {
					return err
				}
			}
		}
		return d.errorOf(duckdb.ResultError(&result))
	})
}

// errorOf returns the error for a message, which starts with its class, or nil for none.
func (d *duckDB) errorOf(message string) error {
	line, _, _ := strings.Cut(message, "\n")
	class, cause, _ := strings.Cut(line, " Error: ")
	cause = strings.TrimPrefix(strings.ToLower(cause), "could not convert string '") // A scan raises by a failing cast.
	switch {
	case message == "":
		return nil
	case class == "Out of Memory":
		return d.share.exceeded(line)
	case strings.HasPrefix(cause, divisionByZeroMessage) || class == "Divide by Zero":
		return divisionByZero()
	case strings.HasPrefix(cause, "more than one row returned"):
		return tooManyRows()
	case class == "Out of Range" || class == "Decimal" || strings.HasPrefix(cause, "overflow") || strings.HasPrefix(cause, outOfRangeMessage),
		class == "Conversion" && (strings.Contains(cause, "out of range") || strings.Contains(cause, "to decimal") || strings.Contains(cause, "cast decimal")):
		return outOfRange(line)
	default:
		return fmt.Errorf("the embedded engine failed: %s", line)
	}
}
