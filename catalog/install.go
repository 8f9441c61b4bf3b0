package catalog

import (
	"context"
	"embed"
	"fmt"
	"io/fs"

	"github.com/jackc/pgx/v5"
)

//go:embed sql
var files embed.FS

//go:embed sql/finish_install.sql
var finishInstall string

const migrationFiles = "sql/migrations/*.sql"

// installLock is the advisory lock that keeps two proxies from installing at once.
const installLock = 0x687962726964 // "hybrid"

// Install brings the database's stored format up to date in one transaction. The format version is the number of
// migrations applied. Routines hold no data, so after any migration the catalog's own are replaced, and then those
// in the files that match sql/routines/*.sql in more.
func Install(ctx context.Context, conn *pgx.Conn, more fs.FS) error {
	migrations, err := scripts(files, migrationFiles)
	if err != nil {
		return err
	}
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, "SELECT pg_advisory_xact_lock($1)", installLock); err != nil {
			return err
		}
		version, err := formatVersion(ctx, conn)
		if err != nil || version == len(migrations) {
			return err
		}
		if version > len(migrations) {
			return otherFormat(conn, version, len(migrations))
		}
		steps := migrations[version:]
		for _, source := range []fs.FS{files, more} {
			routines, err := scripts(source, "sql/routines/*.sql")
			if err != nil {
				return err
			}
			steps = append(steps, routines...)
		}
		for _, step := range append(steps, script{"finish_install.sql", finishInstall}) {
			if _, err := tx.Exec(ctx, step.sql); err != nil {
				return fmt.Errorf("%s: %w", step.name, err)
			}
		}
		_, err = tx.Exec(ctx, "UPDATE hybrid_store.format SET version = $1, written_by = pg_current_xact_id()", len(migrations))
		return err
	})
}

type script struct{ name, sql string }

func scripts(source fs.FS, pattern string) ([]script, error) {
	names, err := fs.Glob(source, pattern)
	if err != nil {
		return nil, err
	}
	found := make([]script, len(names))
	for i, name := range names {
		text, err := fs.ReadFile(source, name)
		if err != nil {
			return nil, err
		}
		found[i] = script{name, string(text)}
	}
	return found, nil
}
