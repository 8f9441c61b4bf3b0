package lake

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	// CatalogName is the name under which the catalog's rows are stored.
	CatalogName = "hybrid"
	// PrivateNamespace holds the private rows. It has no double underscore, so it is no database's.
	PrivateNamespace = "hybrid_private"
	// scratchFolder has a hyphen, so it is no database's.
	scratchFolder = "/hybrid-scratch"
	// An owner that has not called Beat for this long has died or frozen. If it wakes, its statements fail and no more.
	maxSilence = time.Minute
	// maxPrivateAge is longer than the Trino client lets a query run, so whatever is older has lost its owner.
	maxPrivateAge  = 12 * time.Hour
	cleanupTimeout = 10 * time.Second
)

var (
	//go:embed sql/add_private_row.sql
	addPrivateRowSQL string
	//go:embed sql/read_private_row.sql
	readPrivateRowSQL string
	//go:embed sql/remove_private_rows.sql
	removePrivateRowsSQL string
	//go:embed sql/sweep_private_rows.sql
	sweepPrivateRowsSQL string
)

// A Workspace holds what one Trino statement needs and nobody else should see: private rows, which are copies of a
// table's pointer under names used once, and a folder of staged files. It is for one goroutine.
type Workspace struct {
	lake *Lake
	home *warehouse
	name string
	rows int
	// staged says that the folder may exist.
	staged bool
}

// Workspace returns an empty workspace for the rows of a database. Close it.
func (l *Lake) Workspace(database string) *Workspace {
	return &Workspace{lake: l, home: l.homeOf(database), name: stamp(time.Now()) + "_" + l.owner + "_" + token()}
}

func token() string { return strings.ToLower(rand.Text()[:16]) }

// stamp starts a name so that names sort by age.
func stamp(moment time.Time) string { return moment.UTC().Format("t20060102_150405") }

// Folder returns the URL of the workspace's folder in the warehouse.
func (w *Workspace) Folder() string { return w.home.Root + scratchFolder + "/" + w.name }

// Share adds a private row for a draft, and returns the row's name in PrivateNamespace.
func (w *Workspace) Share(ctx context.Context, draft *Draft) (string, error) {
	location, err := draft.Commit(ctx)
	if err != nil {
		return "", err
	}
	w.staged = w.staged || strings.HasPrefix(location, w.Folder())
	w.rows++
	name := fmt.Sprintf("%s_%d", w.name, w.rows)
	if _, err := w.lake.postgres.Exec(ctx, addPrivateRowSQL, name, location); err != nil {
		return "", fmt.Errorf("add a private catalog row: %w", err)
	}
	return name, nil
}

// Location returns where a private row points now.
func (w *Workspace) Location(ctx context.Context, name string) (location string, err error) {
	if err := w.lake.postgres.QueryRow(ctx, readPrivateRowSQL, name).Scan(&location); err != nil {
		return "", fmt.Errorf("read private catalog row %s: %w", name, err)
	}
	return location, nil
}

// Close removes the rows and the folder, even if ctx has ended. What it cannot remove is left to Sweep.
func (w *Workspace) Close(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	if w.rows > 0 {
		_, _ = w.lake.postgres.Exec(ctx, removePrivateRowsSQL, w.name, w.name+"~")
	}
	if w.staged {
		_ = w.home.RemoveAll(ctx, w.Folder())
	}
}

// Beat shows that this lake's workspaces are in use. Call it every few seconds.
func (l *Lake) Beat(ctx context.Context) error {
	_, err := l.postgres.Exec(ctx, "INSERT INTO hybrid_catalog.owners VALUES ($1, now()) ON CONFLICT (name) DO UPDATE SET seen_at = now()", l.owner)
	return err
}

// Sweep removes the private rows and staged files that dead proxies left.
func (l *Lake) Sweep(ctx context.Context) error {
	cutoff := stamp(time.Now().Add(-maxPrivateAge))
	var dead []string
	err := l.postgres.QueryRow(ctx, sweepPrivateRowsSQL, cutoff, maxSilence, l.owner).Scan(&dead)
	if err != nil {
		return fmt.Errorf("sweep private catalog rows: %w", err)
	}
	for _, w := range l.warehouses {
		names, failed := w.List(ctx, w.Root+scratchFolder)
		err = errors.Join(err, failed)
		for _, name := range names {
			if name < cutoff || slices.ContainsFunc(dead, func(owner string) bool { return strings.Contains(name, owner) }) {
				err = errors.Join(err, w.RemoveAll(ctx, w.Root+scratchFolder+"/"+name))
			}
		}
	}
	if err != nil {
		return fmt.Errorf("sweep staged files: %w", err)
	}
	return nil
}
