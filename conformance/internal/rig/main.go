package rig

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

var long = flag.Bool("long", false, "run each test at its full size")

// Long reports whether the tests were asked to run at their full size.
func Long() bool { return *long }

// Size picks the value for a quick run or for a long one.
func Size[T any](quick, full T) T {
	if Long() {
		return full
	}
	return quick
}

// Checkout returns the path of a file in the project.
func Checkout(name string) string {
	_, thisFile, _, _ := runtime.Caller(0)
	return filepath.Join(thisFile, "../../../..", name)
}

// Program returns the path of hybridproxy, built from the checkout.
func Program(t testing.TB) string {
	t.Helper()
	path, err := build()
	require.NoError(t, err)
	return path
}

// It goes to a fixed place, where the next run finds it up to date and skips the slow link.
var build = sync.OnceValues(func() (string, error) {
	path := Checkout("bin/hybridproxy")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", path, "./cmd/hybridproxy")
	cmd.Dir, cmd.Stderr = Checkout("."), os.Stderr
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("build hybridproxy: %w", err)
	}
	return path, nil
})

// TempDir returns a folder that lasts as long as the test, and that Postgres's own account can reach.
func TempDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "conformance-")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	require.NoError(t, os.Chmod(dir, 0o755))
	return dir
}

// Run runs a program to its end, and returns all that it printed.
func Run(t testing.TB, program string, args ...string) string {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput()
	require.NoError(t, err, "%s printed:\n%s", filepath.Base(program), output)
	return string(output)
}
