package tempdir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

const privateMode = 0o700

// A Folder is locked for as long as its process lives, which tells it from one that a dead proxy left.
type Folder struct {
	Path string
	lock *os.File
}

// New makes a folder under parent, and removes those of dead proxies whose names start with the same prefix.
func New(parent, prefix string) (*Folder, error) {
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
	others, _ := filepath.Glob(filepath.Join(parent, prefix+"*"))
	for _, other := range others {
		if abandoned, err := lockFolder(other); err == nil {
			_ = abandoned.Close() // It may be another user's.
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
	named := filepath.Join(parent, prefix+filepath.Base(unnamed))
	if err := os.Rename(unnamed, named); err != nil {
		return nil, errors.Join(err, folder.Close())
	}
	folder.Path = named
	return folder, nil
}

func lockFolder(path string) (*Folder, error) {
	lock, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return &Folder{Path: path, lock: lock}, nil
}

// Close removes the folder.
func (f *Folder) Close() error { return errors.Join(os.RemoveAll(f.Path), f.lock.Close()) }
