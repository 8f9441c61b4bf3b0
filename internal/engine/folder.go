package engine

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

const (
	folderPrefix = "hybridproxy-engine-"
	privateMode  = 0o700
)

// A tempFolder is locked for as long as its process lives, which tells it from one that a dead proxy left.
type tempFolder struct {
	path string
	lock *os.File
}

// newTempFolder makes a folder under parent, and removes those of dead proxies.
func newTempFolder(parent string) (*tempFolder, error) {
	if parent == "" {
		parent = os.TempDir()
	}
	parent, err := filepath.Abs(parent)
	if err != nil {
		return nil, err
	}
	if patterns := `*?[\`; strings.ContainsAny(parent, patterns) {
		return nil, fmt.Errorf("DuckDB takes a path with any of %s for a pattern", patterns)
	}
	if err := os.MkdirAll(parent, privateMode); err != nil {
		return nil, err
	}
	others, _ := filepath.Glob(filepath.Join(parent, folderPrefix+"*"))
	for _, other := range others {
		if abandoned, err := lockFolder(other); err == nil {
			_ = abandoned.close() // It may be another user's.
		}
	}
	// The folder gets its prefix only once it is locked, or a proxy that starts just now could remove it.
	unnamed, err := os.MkdirTemp(parent, "")
	if err != nil {
		return nil, err
	}
	folder, err := lockFolder(unnamed)
	if err != nil {
		return nil, errors.Join(err, os.Remove(unnamed))
	}
	named := filepath.Join(parent, folderPrefix+filepath.Base(unnamed))
	if err := os.Rename(unnamed, named); err != nil {
		return nil, errors.Join(err, folder.close())
	}
	folder.path = named
	return folder, nil
}

func lockFolder(path string) (*tempFolder, error) {
	lock, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return &tempFolder{path: path, lock: lock}, nil
}

func (f *tempFolder) close() error { return errors.Join(os.RemoveAll(f.path), f.lock.Close()) }
