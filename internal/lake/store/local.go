package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

// The group may write, if the umask lets it, so that a Trino under another user can share the warehouse.
const (
	folderMode = 0o770
	fileMode   = 0o660
)

// Local is the Store of file:// locations.
type Local struct{}

func pathOf(location string) string { return strings.TrimPrefix(location, fileScheme) }

// Put implements Store.
func (Local) Put(_ context.Context, location string, data []byte) error {
	path, ok := LocalPath(location)
	if !ok {
		return fmt.Errorf("cannot write %s: the warehouse is a local folder; start with the warehouse that holds it", location)
	}
	if err := os.MkdirAll(filepath.Dir(path), folderMode); err != nil {
		return err
	}
	return os.WriteFile(path, data, fileMode)
}

// Sync implements Store. It syncs each file and its folder, side by side so that the disk can join the work.
func (Local) Sync(_ context.Context, locations []string) error {
	const maxSyncs = 16
	paths := map[string]bool{}
	for _, location := range locations {
		paths[pathOf(location)], paths[filepath.Dir(pathOf(location))] = true, true
	}
	var group errgroup.Group
	group.SetLimit(maxSyncs)
	for path := range paths {
		group.Go(func() error {
			file, err := os.Open(path)
			if err != nil {
				return err
			}
			return errors.Join(file.Sync(), file.Close())
		})
	}
	return group.Wait()
}

// Open implements Store.
func (Local) Open(_ context.Context, location string) (io.ReadCloser, error) {
	if _, ok := LocalPath(location); !ok {
		return nil, fmt.Errorf("cannot read %s: the warehouse is a local folder; start with the warehouse that holds it", location)
	}
	return os.Open(pathOf(location))
}

// ReadAt implements Store.
func (Local) ReadAt(_ context.Context, location string, buffer []byte, offset int64) error {
	file, err := os.Open(pathOf(location))
	if err != nil {
		return err
	}
	if _, err = file.ReadAt(buffer, offset); errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return errors.Join(err, file.Close())
}

// ReadUncached implements Store.
func (l Local) ReadUncached(ctx context.Context, location string, buffer []byte, offset int64) error {
	return l.ReadAt(ctx, location, buffer, offset)
}

// List implements Store.
func (Local) List(_ context.Context, folder string) ([]string, error) {
	entries, err := os.ReadDir(pathOf(folder))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var names []string
	for _, entry := range entries {
		if entry.IsDir() {
			names = append(names, entry.Name())
		}
	}
	return names, err
}

// Walk implements Store.
func (Local) Walk(ctx context.Context, folder string, visit func(string, time.Time) error) error {
	// The slash lets the folder itself be a link.
	return filepath.WalkDir(pathOf(folder)+"/", func(path string, entry fs.DirEntry, err error) error {
		var about fs.FileInfo
		if err == nil {
			about, err = entry.Info()
		}
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil
		case err != nil || !about.Mode().IsRegular():
			return cmp.Or(err, ctx.Err())
		}
		return visit(FileURL(path), about.ModTime())
	})
}

// Remove implements Store.
func (Local) Remove(_ context.Context, location string) error {
	if err := os.Remove(pathOf(location)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// RemoveAll implements Store.
func (Local) RemoveAll(_ context.Context, folder string) error { return os.RemoveAll(pathOf(folder)) }
