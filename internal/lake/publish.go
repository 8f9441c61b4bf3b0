package lake

import (
	"context"
	_ "embed"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/catalog"
)

var (
	//go:embed sql/lock_database.sql
	lockDatabaseSQL string
	//go:embed sql/publish.sql
	publishSQL string
	//go:embed sql/undo_intrusions.sql
	undoIntrusionsSQL string
)

// An Entry is a hybrid table, by its Postgres names, and the version that outside readers should see.
type Entry struct {
	Schema, Name string
	// Location is empty for a table that has no version yet. Such a table is not listed.
	Location string
}

// Namespace returns the Iceberg namespace for a schema of a database, such as "shop__public".
func Namespace(database, schema string) string {
	first, second := catalog.LakeName(database), catalog.LakeName(schema)
	if first == database && second == schema {
		return first + "__" + second
	}
	return first + "___" + second // These names hold double underscores of their own.
}

// Publish makes a database's public catalog rows exactly the entries that read returns. It calls read under a lock,
// so that a slow proxy cannot publish an older state over a newer one. If nothing differs it writes nothing.
func (l *Lake) Publish(ctx context.Context, database string, read func(context.Context) ([]Entry, error)) error {
	select {
	case l.publishers <- struct{}{}:
		defer func() { <-l.publishers }()
	case <-ctx.Done():
		return ctx.Err()
	}
	err := pgx.BeginTxFunc(ctx, l.postgres, readCommitted, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, lockDatabaseSQL, database); err != nil {
			return err
		}
		entries, err := read(ctx)
		if err != nil {
			return err
		}
		var namespaces, names, locations []string
		for _, entry := range entries {
			if entry.Location != "" {
				namespaces = append(namespaces, Namespace(database, entry.Schema))
				names, locations = append(names, catalog.LakeName(entry.Name)), append(locations, entry.Location)
			}
		}
		_, err = tx.Exec(ctx, publishSQL, database, namespaces, names, locations)
		return err
	})
	if err != nil {
		return fmt.Errorf("publish the tables of database %s: %w", database, err)
	}
	return nil
}

// An Intrusion is an outside writer's commit to the public row of a hybrid table.
type Intrusion struct {
	Namespace, Name string
	// Location is the metadata file that the writer made.
	Location string
}

// Concerns reports whether the intrusion was into that table of a database.
func (i Intrusion) Concerns(database string, table Entry) bool {
	return i.Namespace == Namespace(database, table.Schema) && i.Name == catalog.LakeName(table.Name)
}

// UndoIntrusions points a database's public rows back at our versions, and returns each intrusion once.
func (l *Lake) UndoIntrusions(ctx context.Context, database string) ([]Intrusion, error) {
	rows, _ := l.postgres.Query(ctx, undoIntrusionsSQL, database)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[Intrusion])
}
