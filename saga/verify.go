package saga

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
)

//go:embed sql/queries/find_recomputed.sql
var findRecomputedQuery string

// A Verdict is what Verify found in one table.
type Verdict struct {
	Database, Table string
	Rows            int64
	Differences     []string
}

// Verify compares each hybrid table's lake and log with its resident rows, stubs and totals, in one database or, given
// "", in all. It changes nothing, and may run beside any work.
func Verify(ctx context.Context, postgres *pgxpool.Pool, l *lake.Lake, database string, report func(Verdict)) error {
	names := []string{database}
	if database == "" {
		rows, _ := postgres.Query(ctx, databasesQuery)
		var err error
		if names, err = pgx.CollectRows(rows, pgx.RowTo[string]); err != nil {
			return err
		}
	}
	for _, name := range names {
		if err := verifyDatabase(ctx, poolConfig(postgres.Config(), name).ConnConfig, l, report); err != nil {
			return fmt.Errorf("database %q: %w", name, err)
		}
	}
	return nil
}

func verifyDatabase(ctx context.Context, config *pgx.ConnConfig, l *lake.Lake, report func(Verdict)) error {
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	if used, err := isVerifiable(ctx, conn); err != nil || !used {
		return err
	}
	rows, _ := conn.Query(ctx, "SELECT id, relid::text FROM hybrid_store.tables WHERE relid IS NOT NULL ORDER BY 2")
	tables, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct {
		ID   int64
		Name string
	}])
	if err != nil {
		return err
	}
	for _, table := range tables {
		verdict := Verdict{Database: config.Database, Table: table.Name}
		verify := func(tx pgx.Tx) error { return verifyTable(ctx, tx, l, table.ID, &verdict) }
		err := pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.RepeatableRead}, verify)
		for tries := 1; isContention(err) && tries < 3; tries++ {
			err = pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.RepeatableRead}, verify)
		}
		if unread, ok := errors.AsType[unreadable](err); ok {
			verdict.Differences = []string{unread.Error()}
		} else if err != nil && !hasCode(err, noDataFound) {
			return fmt.Errorf("table %s: %w", table.Name, err)
		}
		report(verdict)
	}
	return nil
}

// noDataFound is the SQLSTATE for a table that has been dropped since it was listed.
const noDataFound = "P0002"

// unreadable is an error of the lake's, which is a finding and not a failure of the check.
type unreadable struct{ cause error }

func (u unreadable) Error() string { return "the lake cannot be read: " + u.cause.Error() }

// isVerifiable also accepts format 1, so that a user can see what an upgrade will repair.
func isVerifiable(ctx context.Context, conn *pgx.Conn) (used bool, err error) {
	used, refusal := catalog.Installed(ctx, conn)
	if refusal == nil || !used {
		return used, refusal
	}
	var first bool
	if err := conn.QueryRow(ctx, "SELECT bool_and(version = 1 AND xmin = written_by::xid) FROM hybrid_store.format").Scan(&first); err != nil || !first {
		return true, refusal
	}
	return true, nil
}

// beginVerifying also returns the bytes beyond ASCII that this Postgres quotes in an image.
func beginVerifying(ctx context.Context, tx pgx.Tx, tableID int64) (header deltaHeader, spaces []byte, err error) {
	const begin = `SELECT hybrid_store.begin_verifying($1), CASE WHEN getdatabaseencoding() = 'UTF8' THEN ROW(convert_from(decode('c2a0', 'hex'), 'UTF8'))::text LIKE '("%' ELSE false END`
	var onBSD bool
	err = tx.QueryRow(ctx, begin, tableID).Scan(&header, &onBSD)
	if onBSD {
		spaces = bsdSpaces
	}
	return header, spaces, err
}

// findRecomputed fills pg_temp.recomputed, and adds to the verdict what an upgrade repairs.
func findRecomputed(ctx context.Context, tx pgx.Tx, tableID int64, verdict *Verdict) error {
	if _, err := tx.Exec(ctx, fmt.Sprintf("SET LOCAL hybrid.verified = %d; %s", tableID, findRecomputedQuery)); err != nil {
		return err
	}
	var (
		rows    int64
		example string
	)
	err := tx.QueryRow(ctx, "SELECT count(*), coalesce(left(min(lake_image), 100), '') FROM pg_temp.recomputed").Scan(&rows, &example)
	if rows > 0 {
		verdict.Differences = append(verdict.Differences,
			fmt.Sprintf("rows whose generated columns changed as they were loaded, which serve repairs when it upgrades: %d, such as %s", rows, example))
	}
	return err
}

func verifyTable(ctx context.Context, tx pgx.Tx, l *lake.Lake, tableID int64, verdict *Verdict) error {
	header, spaces, err := beginVerifying(ctx, tx, tableID)
	if err != nil {
		return err
	}
	if !header.Rebuild {
		if err := l.CheckFiles(ctx, header.Base.Location); err != nil {
			return cmp.Or[error](ctx.Err(), unreadable{err})
		}
		var failed error // Postgres's, as opposed to the lake's
		images := newBundler(func(images []string) error {
			_, failed = tx.Exec(ctx, "INSERT INTO pg_temp.expected SELECT unnest($1::text[]), 1", images)
			return failed
		})
		err := l.Lookup(ctx, header.Table, header.Base.Location, nil, nil, func(row catalog.Row) error { return images.add(row.Image(spaces...)) })
		if err != nil && failed == nil && ctx.Err() == nil {
			return unreadable{err}
		} else if err = errors.Join(err, images.send()); err != nil {
			return err
		}
	}
	err = tx.QueryRow(ctx, "SELECT (SELECT coalesce(sum(copies), 0) FROM pg_temp.expected), ARRAY(SELECT hybrid_store.differences($1))", tableID).
		Scan(&verdict.Rows, &verdict.Differences)
	if err != nil || len(verdict.Differences) == 0 {
		return err
	}
	return findRecomputed(ctx, tx, tableID, verdict)
}

// A bundler passes texts on a few megabytes at a time.
type bundler struct {
	texts []string
	bytes int
	to    func([]string) error
}

func newBundler(to func([]string) error) *bundler { return &bundler{to: to} }

func (b *bundler) add(text string) error {
	if b.texts, b.bytes = append(b.texts, text), b.bytes+len(text); b.bytes < letterBytes {
		return nil
	}
	return b.send()
}

func (b *bundler) send() error {
	texts := b.texts
	b.texts, b.bytes = nil, 0
	return b.to(texts)
}
