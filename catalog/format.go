package catalog

import (
	"context"
	"io/fs"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// Exists reports whether the database holds hybridproxy's objects, of any format.
func Exists(ctx context.Context, conn *pgx.Conn) (exists bool, err error) {
	err = conn.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'hybrid_store')").Scan(&exists)
	return exists, err
}

// Installed is Exists, with an error for objects that this program must not read.
func Installed(ctx context.Context, conn *pgx.Conn) (bool, error) {
	migrations, err := fs.Glob(files, migrationFiles)
	if err != nil {
		return false, err
	}
	version, err := formatVersion(ctx, conn)
	if err == nil && version != 0 && version != len(migrations) {
		err = otherFormat(conn, version, len(migrations))
	} else if err == nil && version != 0 {
		_, err = readRoutines(ctx, conn)
	}
	return version > 0, err
}

// installedRoutines is the row of hybrid_store.routines.
type installedRoutines struct {
	Version, OldestProxy int
	Digest               string
	// SameServer is false after pg_upgrade.
	SameServer bool
}

// readRoutines refuses routines that are too new for this program to work with.
func readRoutines(ctx context.Context, conn *pgx.Conn) (installedRoutines, error) {
	rows, _ := conn.Query(ctx, "SELECT version, oldest_proxy, digest, server = hybrid_store.server() FROM hybrid_store.routines")
	found, err := pgx.CollectExactlyOneRow(rows, pgx.RowToStructByPos[installedRoutines])
	if err == nil && found.OldestProxy > routinesVersion {
		err = pgerr.Unsupported("database %q holds version %d of hybridproxy's routines, and this program's is %d: run a newer hybridproxy",
			conn.Config().Database, found.Version, routinesVersion)
	}
	return found, err
}

// formatVersion is 0 for a database that has no hybridproxy objects. It refuses those that a dump has brought, since the
// ledger's cursors would mistake new transactions for ones that are in the lake already.
func formatVersion(ctx context.Context, conn *pgx.Conn) (version int, err error) {
	if exists, err := Exists(ctx, conn); err != nil || !exists {
		return 0, err
	}
	var native bool
	err = conn.QueryRow(ctx, `SELECT coalesce(max(version), 0), count(*) = 1 AND bool_and(xmin = written_by::xid AND tableoid = written_to)
		FROM hybrid_store.format`).Scan(&version, &native)
	if err == nil && !native {
		err = pgerr.Unsupported("database %q was restored from a dump that bypassed hybridproxy", conn.Config().Database).
			WithDetail("Such a dump lacks the evicted rows, and its saga log counts in the transaction IDs of another database.").
			WithHint("Drop it, and restore a dump that was taken through hybridproxy, or a physical backup.")
	}
	return version, err
}

func otherFormat(conn *pgx.Conn, found, own int) error {
	cure := "run a newer hybridproxy"
	if found < own {
		cure = "serve it with this program first, which migrates it"
	}
	return pgerr.Unsupported("database %q holds hybridproxy format %d, and this program's is %d: %s", conn.Config().Database, found, own, cure)
}
