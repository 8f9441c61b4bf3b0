package lake

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
	"github.com/hybridproxy/hybridproxy/internal/lake/store"
)

var (
	//go:embed sql/start_collection.sql
	startCollectionSQL string
	//go:embed sql/list_folders.sql
	listFoldersSQL string
	//go:embed sql/forget_folder.sql
	forgetFolderSQL string
)

type folder struct {
	Name, Location string
	NotedAt        time.Time
	// Lately says that it was made, or lost a user, within the retention.
	Lately bool
	Users  []uint32
}

// A collection is one round of clean-up.
type collection struct {
	*Lake
	census census
	// barred holds the reason for each warehouse that must be left alone.
	barred map[*warehouse]error
	// skews holds how far each warehouse's clock is ahead of Postgres's, at least.
	skews map[*warehouse]time.Duration
}

// CollectionDue says whether no proxy has started a collection within interval. If so, the caller should.
func (l *Lake) CollectionDue(ctx context.Context, interval time.Duration) (bool, error) {
	started, err := l.postgres.Exec(ctx, startCollectionSQL, interval)
	return started.RowsAffected() > 0, err
}

// Collect deletes the files that no database needs. A folder about which there is any doubt is left alone, and the
// error says why. What is not needed once is never needed again, so any number of collections may overlap.
func (l *Lake) Collect(ctx context.Context, retention time.Duration, ask Ask) error {
	barred, err := l.findRivals(ctx)
	if err != nil {
		return err
	}
	// Folders are listed on both sides of the census. A user that another collection strikes off meanwhile may have
	// a copy that this census has missed.
	before, err := l.folders(ctx, retention)
	if err != nil {
		return err
	}
	heard, doubts, err := l.takeCensus(ctx, ask)
	if err != nil {
		return err
	}
	after, err := l.folders(ctx, retention)
	if err != nil {
		return err
	}
	c := collection{l, heard, barred, map[*warehouse]time.Duration{}}
	for _, w := range l.warehouses {
		doubts = errors.Join(doubts, barred[w])
	}
	for name, f := range after {
		if earlier, listed := before[name]; listed && ctx.Err() == nil {
			f.Users = append(f.Users, earlier.Users...)
			if err := c.clean(ctx, f); err != nil {
				doubts = errors.Join(doubts, fmt.Errorf("clean up %s: %w", f.Location, err))
			}
		}
	}
	return doubts
}

func (l *Lake) folders(ctx context.Context, retention time.Duration) (map[string]folder, error) {
	rows, _ := l.postgres.Query(ctx, listFoldersSQL, retention)
	list, err := pgx.CollectRows(rows, pgx.RowToStructByPos[folder])
	byName := make(map[string]folder, len(list))
	for _, f := range list {
		byName[f.Name] = f
	}
	return byName, err
}

func (c collection) clean(ctx context.Context, f folder) error {
	usage, home := c.census[f.Name], c.warehouseOf(f.Location)
	switch {
	case c.barred[home] != nil:
		return nil
	case f.Lately && usage == nil || slices.ContainsFunc(f.Users, func(user uint32) bool { return usage == nil || !usage.heard[user] }):
		return nil
	case usage != nil && usage.Writing.Before(f.NotedAt):
		return nil
	case !home.Holds(f.Location) || f.Location == home.Root:
		return errors.New("it is in none of this proxy's warehouses")
	case usage == nil:
		if err := home.RemoveAll(ctx, f.Location); err != nil {
			return err
		}
		_, err := c.postgres.Exec(ctx, forgetFolderSQL, f.Name)
		return err
	}
	needed, err := c.mark(ctx, usage)
	if err != nil {
		return err
	}
	skew, err := c.skew(ctx, home)
	if err != nil {
		return err
	}
	// S3 rounds its times down to a second.
	cutoff := usage.Writing.Add(skew - time.Second)
	for _, part := range []string{dataFolder, metadataFolder} {
		err := store.RemoveIf(ctx, home, f.Location+part, func(location string, written time.Time) bool {
			expired := written.Before(cutoff) && !needed[path.Base(location)]
			if expired {
				crashpoint.FileExpiring.Pass()
			}
			return expired
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// skew writes a file to learn a warehouse's time.
func (c collection) skew(ctx context.Context, home *warehouse) (time.Duration, error) {
	if skew, known := c.skews[home]; known {
		return skew, nil
	}
	workspace := c.Workspace("")
	workspace.home, workspace.staged = home, true
	defer workspace.Close(ctx)
	if err := home.Put(ctx, workspace.Folder()+"/clock", []byte("now")); err != nil {
		return 0, err
	}
	var theirs, ours time.Time
	err := home.Walk(ctx, workspace.Folder(), func(_ string, written time.Time) error {
		theirs = written
		return c.postgres.QueryRow(ctx, "SELECT now()").Scan(&ours)
	})
	if err != nil {
		return 0, err
	} else if ours.IsZero() {
		return 0, errors.New("the warehouse does not list a file that was just written")
	}
	c.skews[home] = theirs.Sub(ours)
	return c.skews[home], nil
}

// marks holds the base names of needed files. Each has a UUID in it, and is the same however its folder is spelled.
type marks map[string]bool

func (m marks) add(location string) (fresh bool) {
	fresh, m[path.Base(location)] = !m[path.Base(location)], true
	return fresh
}

func (m marks) addManifests(v *version) {
	for _, listed := range v.manifests {
		if m.add(listed.FilePath()) {
			for _, file := range listed.live {
				m.add(file.Location)
			}
		}
	}
}

func (l *Lake) mark(ctx context.Context, usage *folderUsage) (marks, error) {
	needed := marks{}
	for i, location := range slices.Concat(usage.Current, usage.Past) {
		if !needed.add(location) {
			continue
		}
		v, err := l.version(ctx, location)
		if err != nil {
			return nil, err
		}
		if snapshot := v.metadata.CurrentSnapshot(); snapshot != nil {
			needed.add(snapshot.ManifestList)
		}
		needed.addManifests(v)
		for statistics := range v.metadata.Statistics() {
			needed.add(statistics.StatisticsPath)
		}
		if i < len(usage.Current) {
			if err := l.markHistory(ctx, needed, v); err != nil {
				return nil, err
			}
		}
	}
	return needed, nil
}

// markHistory marks a version's older snapshots. One that a branch has brought back from the past may be gone already.
func (l *Lake) markHistory(ctx context.Context, needed marks, v *version) error {
	for _, snapshot := range v.metadata.Snapshots() {
		if needed.add(snapshot.ManifestList) {
			older := version{metadata: v.metadata}
			if err := l.readManifests(ctx, &older, snapshot.ManifestList); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			needed.addManifests(&older)
		}
	}
	return nil
}
