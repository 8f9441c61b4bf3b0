package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/sync/errgroup"
)

const (
	fileScheme = "file://"
	s3Scheme   = "s3://"
	// One reader or another takes these for parts of a URL or of a pattern.
	forbidden = `?#%*[]{}\`
)

// A Store holds files under their URLs.
type Store interface {
	// Put writes a new file, and the folders above it.
	Put(ctx context.Context, location string, data []byte) error
	// Sync makes files outlast a power cut, whoever wrote them.
	Sync(ctx context.Context, locations []string) error
	// Open reads a file from its start. The error for one that is not there is fs.ErrNotExist.
	Open(ctx context.Context, location string) (io.ReadCloser, error)
	// ReadAt fills buffer from that offset of a file.
	ReadAt(ctx context.Context, location string, buffer []byte, offset int64) error
	// ReadUncached is ReadAt from the store itself, whatever copy is at hand.
	ReadUncached(ctx context.Context, location string, buffer []byte, offset int64) error
	// List returns the names of the folders in a folder, which need not exist.
	List(ctx context.Context, folder string) ([]string, error)
	// Walk visits every file below a folder, which need not exist, with the time when the store says it was written.
	Walk(ctx context.Context, folder string, visit func(location string, written time.Time) error) error
	// Remove deletes a file, if it is there.
	Remove(ctx context.Context, location string) error
	// RemoveAll deletes a folder and all in it, if it is there.
	RemoveAll(ctx context.Context, folder string) error
}

// Root returns the URL of a warehouse that is given as a folder or a URL, with no slash at its end.
func Root(warehouse string) (string, error) {
	root, err := rootURL(warehouse)
	if err != nil {
		return "", fmt.Errorf("cannot use warehouse %q: %w", warehouse, err)
	}
	odd := strings.ContainsFunc(root, func(r rune) bool { return !unicode.IsPrint(r) || strings.ContainsRune(forbidden, r) })
	if odd || !utf8.ValidString(root) || strings.HasSuffix(root, " ") {
		return "", fmt.Errorf("cannot use warehouse %q: Iceberg's readers misread its path; "+
			"choose one with no control character, no space at its end and none of %s", root, forbidden)
	}
	return root, nil
}

func rootURL(warehouse string) (string, error) {
	if key, ok := strings.CutPrefix(warehouse, s3Scheme); ok {
		key = strings.TrimRight(key, "/")
		for part := range strings.SplitSeq(key, "/") {
			if part == "" || part == "." || part == ".." {
				return "", errors.New("a part of its path is empty or a dot; write it as s3://BUCKET/PREFIX")
			}
		}
		return s3Scheme + key, nil
	}
	folder, isURL := strings.CutPrefix(warehouse, fileScheme)
	if folder == "" || strings.Contains(folder, "://") || isURL && !filepath.IsAbs(folder) {
		return "", errors.New("give a folder or s3://BUCKET/PREFIX")
	}
	folder, err := filepath.Abs(folder)
	return FileURL(strings.TrimSuffix(folder, "/")), err
}

// FileURL returns the location of an absolute path. Iceberg's locations are not percent-encoded.
func FileURL(path string) string { return fileScheme + path }

// LocalPath undoes FileURL. It returns false for a file that is not on local disk.
func LocalPath(location string) (string, bool) { return strings.CutPrefix(location, fileScheme) }

// RemoveIf deletes the files below a folder that doomed picks, several at a time.
func RemoveIf(ctx context.Context, from Store, folder string, doomed func(location string, written time.Time) bool) error {
	const maxRemovals = 16
	removals, ctx := errgroup.WithContext(ctx)
	removals.SetLimit(maxRemovals)
	err := from.Walk(ctx, folder, func(location string, written time.Time) error {
		if doomed(location, written) {
			removals.Go(func() error { return from.Remove(ctx, location) })
		}
		return ctx.Err()
	})
	return cmp.Or(removals.Wait(), err)
}

// ReadAll returns the whole of a file.
func ReadAll(ctx context.Context, from Store, location string) ([]byte, error) {
	file, err := from.Open(ctx, location)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(file)
	return data, errors.Join(err, file.Close())
}
