package engine

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/store"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

const (
	maxCopyBytes = 4 << 30
	maxDownloads = 8
)

type embedded struct {
	lake   *lake.Lake
	folder *tempFolder
	copies *copies
	duckDB *duckDB
}

// Embedded returns an engine that runs DuckDB in this process. It keeps tails, what DuckDB spills and copies of files
// from S3 in a folder of its own under tempDir.
func Embedded(l *lake.Lake, tempDir string) (Engine, error) {
	folder, err := newTempFolder(tempDir)
	if err != nil {
		return nil, fmt.Errorf("cannot keep the embedded engine's files in %s: %w; give it a folder that this user may write", tempDir, err)
	}
	database, err := openDuckDB(folder.path + "/spill")
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot start the embedded engine: %w", err), folder.close())
	}
	return &embedded{lake: l, folder: folder, copies: newCopies(folder.path+"/copies", maxCopyBytes, l.Download), duckDB: database}, nil
}

func (*embedded) Dialect() rewrite.Dialect { return rewrite.DuckDB }

func (e *embedded) Close() error {
	e.duckDB.close()
	return e.folder.close()
}

func (e *embedded) Scan(ctx context.Context, scan rewrite.Scan, deltas map[int64]catalog.Delta, emit func(catalog.Row) error) error {
	tables := overlays{}
	defer tables.discard(ctx)
	if err := tables.lay(ctx, e.lake, scan, deltas, store.FileURL(e.folder.path+"/tails")); err != nil {
		return err
	}
	loan := e.copies.newLoan()
	defer loan.end()
	files := map[int64]rewrite.LakeFiles{}
	for id, draft := range tables {
		plan, err := draft.Plan(ctx)
		if err != nil {
			return err
		}
		if files[id], err = localFiles(ctx, plan, loan); err != nil {
			return err
		}
	}
	selects := make([]string, len(scan.Inputs))
	for i, input := range scan.Inputs {
		selects[i] = rewrite.SelectLakeFiles(files[input.Table.ID], tables[input.Table.ID].Fields(input.Columns))
	}
	scan.SQL = rewrite.WithInputs(rewrite.DuckDB, scan, selects)
	return e.duckDB.query(ctx, scan, emit)
}

func localFiles(ctx context.Context, plan lake.Plan, loan *loan) (rewrite.LakeFiles, error) {
	downloads, ctx := errgroup.WithContext(ctx)
	downloads.SetLimit(maxDownloads)
	pathsOf := func(files []*lake.File) []string {
		paths := make([]string, len(files))
		for i, file := range files {
			if path, local := store.LocalPath(file.Location); local {
				paths[i] = path
				continue
			}
			downloads.Go(func() (err error) {
				paths[i], err = loan.borrow(ctx, file.Location, file.Bytes)
				return err
			})
		}
		return paths
	}
	files := rewrite.LakeFiles{Whole: pathsOf(plan.Whole), Thinned: pathsOf(plan.Thinned), Deletes: pathsOf(plan.Deletes)}
	for _, file := range plan.Thinned {
		files.Locations = append(files.Locations, file.Location)
	}
	return files, downloads.Wait()
}
