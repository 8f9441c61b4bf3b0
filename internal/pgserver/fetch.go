package pgserver

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"

	embedded "github.com/fergusstrange/embedded-postgres"
	"github.com/rs/zerolog"
)

const defaultMajor = 17

var releases = map[int]embedded.PostgresVersion{15: embedded.V15, 16: embedded.V16, 17: embedded.V17, 18: embedded.V18}

// fetch returns the folder of a cached release's binaries, and downloads it the first time.
func fetch(ctx context.Context, major int, log zerolog.Logger) (string, error) {
	release, ok := releases[major]
	if !ok {
		return "", fmt.Errorf("no download of version %d is known", major)
	}
	cache, err := cacheDir()
	if err != nil {
		return "", err
	}
	home := filepath.Join(cache, "postgres-"+string(release))
	if !hasServer(home) {
		log.Info().Str("version", string(release)).Str("folder", home).Msg("fetching Postgres")
		// The library takes no context. An abandoned download touches only its own temporary folder.
		done := make(chan error, 1)
		go func() { done <- download(release, home) }()
		select {
		case err = <-done:
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	}
	return filepath.Join(home, "bin"), err
}

// cacheDir is the user's cache, or for root the system's: Postgres resolves its own path, so the unprivileged
// user must be able to walk it.
func cacheDir() (string, error) {
	switch {
	case os.Geteuid() != 0:
		dir, err := os.UserCacheDir()
		return filepath.Join(dir, "hybridproxy"), err
	case runtime.GOOS == "darwin":
		return "/Library/Caches/hybridproxy", nil
	default:
		return "/var/cache/hybridproxy", nil
	}
}

func download(release embedded.PostgresVersion, home string) error {
	if err := os.MkdirAll(filepath.Dir(home), 0o755); err != nil {
		return err
	}
	work, err := os.MkdirTemp(filepath.Dir(home), "download-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)

	// The library unpacks only on the way to starting a server. An encoding that does not exist stops it at initdb.
	unpacked := filepath.Join(work, "unpacked")
	err = embedded.NewDatabase(embedded.DefaultConfig().Version(release).Port(0).Encoding("none").Logger(io.Discard).
		CachePath(work).RuntimePath(filepath.Join(work, "runtime")).BinariesPath(unpacked)).Start()
	if _, statErr := os.Stat(filepath.Join(work, "runtime")); statErr != nil {
		return err // It makes that folder only once everything is unpacked.
	}
	if err := os.Rename(unpacked, home); err != nil && !hasServer(home) { // Another process may have been faster.
		return err
	}
	return nil
}

func hasServer(home string) bool {
	_, err := os.Stat(filepath.Join(home, "bin", "postgres"))
	return err == nil
}
