package testenv

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

const (
	scratchPattern = "hybridproxy-testenv-*"
	startTimeout   = 5 * time.Minute
	probeTimeout   = 5 * time.Second
)

// local holds what this process has started.
var local scratch

// scratch is a temporary folder and the servers that run in it.
type scratch struct {
	mu    sync.Mutex
	root  *os.File // Locked while in use.
	stops []func() error
}

// folder makes a folder that lasts until stop.
func (s *scratch) folder(name string) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.root == nil {
		removeAbandoned()
		path, err := os.MkdirTemp("", scratchPattern)
		if err != nil {
			return "", err
		}
		if s.root, err = os.Open(path); err != nil {
			return "", err
		}
		if err := child.Lock(context.Background(), s.root); err != nil {
			return "", err
		}
	}
	dir := filepath.Join(s.root.Name(), name)
	return dir, os.MkdirAll(dir, 0o755)
}

// removeAbandoned clears up after test processes that panicked or were killed.
func removeAbandoned() {
	paths, _ := filepath.Glob(filepath.Join(os.TempDir(), scratchPattern)) // The pattern is well formed.
	for _, path := range paths {
		root, err := os.Open(path)
		if err != nil {
			continue
		}
		// An empty one may be new, and about to be locked.
		if entries, _ := root.ReadDir(1); len(entries) > 0 {
			if unused, _ := child.TryLock(root); unused {
				_ = os.RemoveAll(path) // What is left gets another try next time.
			}
		}
		_ = root.Close()
	}
}

func (s *scratch) onStop(stop func() error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stops = append(s.stops, stop)
}

func (s *scratch) stop() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, stop := range slices.Backward(s.stops) {
		err = errors.Join(err, stop())
	}
	if s.root != nil {
		err = errors.Join(err, os.RemoveAll(s.root.Name()), s.root.Close())
	}
	s.root, s.stops = nil, nil
	return err
}

// serve starts an HTTP server that logs into its folder, and waits until the page at url contains want.
func (s *scratch) serve(ctx context.Context, cmd *exec.Cmd, url, want string) error {
	log, err := os.Create(filepath.Join(cmd.Dir, "server.log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	process, err := child.Start(cmd, syscall.SIGKILL)
	if err != nil {
		return err
	}
	s.onStop(func() error {
		_ = process.Stop() // It has nothing worth a clean end.
		return nil
	})

	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	if err := process.Await(ctx, func() bool { return pageContains(url, want) }); err != nil {
		text, _ := os.ReadFile(log.Name())
		return fmt.Errorf("start %s: %w\n%s", cmd.Path, err, tail(text))
	}
	return nil
}

func pageContains(url, want string) bool {
	response, err := (&http.Client{Timeout: probeTimeout}).Get(url)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	return err == nil && response.StatusCode == http.StatusOK && strings.Contains(string(page), want)
}

func tail(output []byte) []byte {
	const maxBytes = 4 << 10
	return output[max(0, len(output)-maxBytes):]
}
