package testenv

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

// cached returns a folder in the user's cache that install has filled. Of several processes, one installs.
func cached(ctx context.Context, name string, install func(dir string) error) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "hybridproxy", name)
	if err := os.MkdirAll(filepath.Dir(dir), 0o755); err != nil {
		return "", err
	}
	lock, err := os.Create(dir + ".lock")
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := child.Lock(ctx, lock); err != nil {
		return "", err
	}

	complete := filepath.Join(dir, ".complete")
	if _, err := os.Stat(complete); err == nil {
		return dir, nil
	}
	fmt.Fprintln(os.Stderr, "testenv: installing", dir)
	if err := errors.Join(os.RemoveAll(dir), os.Mkdir(dir, 0o755)); err != nil {
		return "", err
	}
	if err := install(dir); err != nil {
		return "", fmt.Errorf("install %s: %w", name, err)
	}
	return dir, os.WriteFile(complete, nil, 0o644)
}

// digest is for the name of a cache folder, so that a changed recipe installs anew.
func digest(recipe ...[]byte) string {
	sum := sha256.Sum256(bytes.Join(recipe, nil))
	return fmt.Sprintf("%x", sum[:4])
}

// command runs in dir, with env added to our environment.
func command(dir string, env []string, program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), env...)
	return cmd
}

// run waits for a program that must not outlive the tests. A failure carries the end of its output.
func run(cmd *exec.Cmd) error {
	var output bytes.Buffer
	cmd.Stderr = &output
	if cmd.Stdout == nil {
		cmd.Stdout = &output
	}
	process, err := child.Start(cmd, syscall.SIGKILL)
	if err != nil {
		return fmt.Errorf("%w; install it, or run scripts/test", err)
	}
	<-process.Done()
	if err := process.Stop(); err != nil {
		return fmt.Errorf("%s: %w\n%s", cmd.Path, err, tail(output.Bytes()))
	}
	return nil
}
