package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/cache"
	"github.com/hybridproxy/hybridproxy/internal/lake/store"
	"github.com/hybridproxy/hybridproxy/internal/tempdir"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

type embedded struct {
	lake   *lake.Lake
	folder *tempdir.Folder
	pool   *pool
}

// Embedded is EmbeddedWithin, with the default limits.
func Embedded(l *lake.Lake, tempDir string) (Engine, error) {
	return EmbeddedWithin(l, tempDir, Limits{})
}

// EmbeddedWithin returns an engine that runs DuckDB in this process. It keeps tails and what DuckDB spills in a folder
// of its own under tempDir.
func EmbeddedWithin(l *lake.Lake, tempDir string, limits Limits) (Engine, error) {
	folder, err := tempdir.New(tempDir, "hybridproxy-engine-")
	if err != nil {
		return nil, fmt.Errorf("cannot keep the embedded engine's files in %s: %w; give it a folder that this user may write", tempDir, err)
	}
	e := &embedded{lake: l, folder: folder}
	if limits, err = limits.withDefaults(folder.Path); err == nil {
		e.pool, err = newPool(folder.Path, limits)
	}
	if err != nil {
		return nil, errors.Join(err, folder.Close())
	}
	return e, nil
}

func (*embedded) Dialect() rewrite.Dialect { return rewrite.DuckDB }

func (e *embedded) Close() error {
	e.pool.close()
	return e.folder.Close()
}

// Scan waits for its turn before it lays the tails or copies any file, so that the limit on scans bounds those too.
func (e *embedded) Scan(ctx context.Context, scan rewrite.Scan, deltas map[int64]catalog.Delta, emit func(catalog.Row) error) error {
	return e.pool.use(ctx, func(database *duckDB) error { return e.scanOn(ctx, database, scan, deltas, emit) })
}

func (e *embedded) scanOn(ctx context.Context, database *duckDB, scan rewrite.Scan, deltas map[int64]catalog.Delta, emit func(catalog.Row) error) (err error) {
	tables := overlays{}
	defer tables.discard(ctx)
	if err := tables.lay(ctx, e.lake, scan, deltas, store.FileURL(e.folder.Path+"/tails")); err != nil {
		return err
	}
	plans, err := tables.plans(ctx)
	if err != nil {
		return err
	}
	for retries := 1; ; retries-- {
		loan, emitted := e.lake.Loan(), false
		bound, err := e.bind(ctx, scan, tables, plans, loan)
		if err == nil {
			err = database.query(ctx, bound, func(row catalog.Row) error {
				emitted = true
				return emit(row)
			})
		}
		again := err != nil && retries > 0 && !emitted && ctx.Err() == nil && loan.Spoiled()
		if loan.End(); !again {
			return err
		}
	}
}

// bind returns the scan with its inputs in its SQL, as local files.
func (e *embedded) bind(ctx context.Context, scan rewrite.Scan, tables overlays, plans map[int64]lake.Plan, loan *cache.Loan) (rewrite.Scan, error) {
	selects := make([]string, len(scan.Inputs))
	for i, input := range scan.Inputs {
		draft := tables[input.Table.ID]
		plan, fields := draft.Prune(plans[input.Table.ID], input), draft.Fields(input.Columns)
		files, err := e.localFiles(ctx, plan, fields, loan)
		if err != nil {
			return rewrite.Scan{}, err
		}
		files.ByName = namesHold(plan.Whole, fields) && namesHold(plan.Thinned, fields)
		selects[i] = rewrite.SelectLakeFiles(files, fields)
	}
	scan.SQL = rewrite.WithInputs(rewrite.DuckDB, scan, selects)
	return scan, nil
}

// namesHold reports whether the files meet the terms of rewrite.LakeFiles.ByName.
func namesHold(files []*lake.File, fields []rewrite.LakeField) bool {
	for _, file := range files {
		names := file.FieldNames()
		if slices.ContainsFunc(fields, func(field rewrite.LakeField) bool { return names[field.ID] != field.Name }) {
			return false
		}
		for _, name := range names {
			if name == "file_index" || name == "file_row_number" {
				return false
			}
		}
	}
	return true
}

// localFiles returns paths at which the files are sound, as far as the fields go.
func (e *embedded) localFiles(ctx context.Context, plan lake.Plan, fields []rewrite.LakeField, loan *cache.Loan) (rewrite.LakeFiles, error) {
	checks, ctx := errgroup.WithContext(ctx)
	checks.SetLimit(maxOpenFiles)
	pathsOf := func(files []*lake.File) []string {
		paths := make([]string, len(files))
		for i, file := range files {
			checks.Go(func() (err error) {
				if paths[i], err = e.localPath(ctx, file, loan); err != nil {
					return err
				}
				return e.lake.CheckLocal(ctx, file, paths[i], fields)
			})
		}
		return paths
	}
	files := rewrite.LakeFiles{Whole: pathsOf(plan.Whole), Thinned: pathsOf(plan.Thinned), Deletes: pathsOf(plan.Deletes)}
	for _, file := range plan.Whole {
		files.WholeRows += file.Rows
	}
	for _, file := range plan.Thinned {
		files.Locations, files.ThinnedRows = append(files.Locations, file.Location), files.ThinnedRows+file.Rows
	}
	return files, checks.Wait()
}

func (e *embedded) localPath(ctx context.Context, file *lake.File, loan *cache.Loan) (string, error) {
	if path, local := store.LocalPath(file.Location); local {
		return path, nil
	}
	path, err := loan.Borrow(ctx, file.Location, func(to io.Writer) error { return e.lake.Copy(ctx, file, to) })
	if err != nil {
		return "", fmt.Errorf("copy %s for the embedded engine: %w", file.Location, err)
	}
	return path, nil
}
