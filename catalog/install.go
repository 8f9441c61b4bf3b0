package catalog

import (
	"context"
	"crypto/sha256"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

//go:embed sql
var files embed.FS

var (
	//go:embed sql/begin_install.sql
	beginInstall string
	//go:embed sql/finish_install.sql
	finishInstall string
)

const (
	migrationFiles = "sql/migrations/*.sql"
	routineFiles   = "sql/routines/*.sql"
)

const (
	// routinesVersion rises with each release that changes a routine.
	routinesVersion = 1
	// oldestProxy is the least routinesVersion of a proxy that can work with these routines. It rises only when one that
	// such a proxy calls is dropped or changes its meaning, since proxies can then not be upgraded one at a time.
	oldestProxy = 1
)

// installLock is the advisory lock that keeps two proxies from installing at once.
const installLock = 0x687962726964 // "hybrid"

// Install brings the database's stored format and its routines up to date, in one transaction. The format version is the
// number of migrations applied. The routines are the catalog's own, and then those in the files that match
// sql/routines/*.sql in more. Newer ones that this program can work with are left as they are.
func Install(ctx context.Context, conn *pgx.Conn, more fs.FS) error {
	in, err := readInstallation(more)
	if err != nil {
		return err
	}
	for {
		if due, _, err := in.due(ctx, conn); err != nil || !due {
			return err
		}
		err := pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error { return in.run(ctx, tx) })
		if !gaveWay(err) {
			return err
		}
		const pause = 200 * time.Millisecond
		select {
		case <-ctx.Done():
			return fmt.Errorf("an open transaction keeps hybridproxy's objects from being upgraded: %w", err)
		case <-time.After(pause):
		}
	}
}

// gaveWay reports whether the installation stopped so as not to hold up the clients of other proxies.
func gaveWay(err error) bool {
	const lockNotAvailable, deadlock = "55P03", "40P01"
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (failure.Code == lockNotAvailable || failure.Code == deadlock)
}

// An installation is all the SQL that this program puts into a database.
type installation struct {
	migrations, routines []script
	// digest tells apart the routines of two builds between releases, which share a version.
	digest string
}

func readInstallation(more fs.FS) (*installation, error) {
	migrations, errMigrations := scripts(files, migrationFiles)
	own, errOwn := scripts(files, routineFiles)
	others, errOthers := scripts(more, routineFiles)
	routines := slices.Concat(own, others, []script{{"finish_install.sql", finishInstall}})
	hash := sha256.New()
	for _, routine := range routines {
		hash.Write([]byte(routine.sql))
	}
	return &installation{migrations, routines, fmt.Sprintf("%.8x", hash.Sum(nil))}, errors.Join(errMigrations, errOwn, errOthers)
}

// due reports whether anything must be installed, and returns the database's format version.
func (in *installation) due(ctx context.Context, conn *pgx.Conn) (due bool, format int, err error) {
	format, err = formatVersion(ctx, conn)
	switch {
	case err != nil:
		return false, format, err
	case format < len(in.migrations):
		return true, format, nil
	case format > len(in.migrations):
		return false, format, otherFormat(conn, format, len(in.migrations))
	}
	found, err := readRoutines(ctx, conn)
	due = found.Version < routinesVersion || (found.Version == routinesVersion && (found.Digest != in.digest || !found.SameServer))
	return due && err == nil, format, err
}

func (in *installation) run(ctx context.Context, tx pgx.Tx) error {
	if _, err := tx.Exec(ctx, "SELECT pg_advisory_xact_lock($1)", installLock); err != nil {
		return err
	}
	due, format, err := in.due(ctx, tx.Conn()) // Another proxy may have gone first.
	if err != nil || !due {
		return err
	}
	for _, step := range slices.Concat([]script{{"begin_install.sql", beginInstall}}, in.migrations[format:], in.routines) {
		if _, err := tx.Exec(ctx, step.sql); err != nil {
			return fmt.Errorf("%s: %w", step.name, err)
		}
	}
	if _, err := tx.Exec(ctx, "UPDATE hybrid_store.format SET version = $1, written_by = pg_current_xact_id()", len(in.migrations)); err != nil {
		return err
	}
	_, err = tx.Exec(ctx, "INSERT INTO hybrid_store.routines VALUES ($1, $2, $3, hybrid_store.server())", routinesVersion, oldestProxy, in.digest)
	return err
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
