package pgserver

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/rs/zerolog"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

// cluster is a Postgres data folder, and the way to run programs on it.
type cluster struct {
	// data is the folder, open and locked. Every program inherits it, so the lock is free only when all have ended.
	data     *os.File
	binDir   string
	account  account
	settings map[string]string
	log      zerolog.Logger
}

// openCluster returns the folder's cluster, initialised and with nothing running on it.
func openCluster(ctx context.Context, config Config) (_ *cluster, err error) {
	path, err := filepath.Abs(filepath.Join(config.Dir, "pgdata"))
	if err != nil {
		return nil, err
	}
	major, err := dataVersion(path)
	if err != nil {
		return nil, err
	}
	c := &cluster{settings: config.Settings, log: config.Log}
	if c.account, err = accountFor(path); err != nil {
		return nil, err
	}
	if c.binDir, err = binaries(ctx, c.account, major, config.Log); err != nil {
		return nil, err
	}
	if major == anyMajor {
		if err := c.create(ctx, path); err != nil {
			return nil, err
		}
	}
	if c.data, err = os.Open(path); err != nil {
		return nil, err
	}
	defer releaseOnError(&err, c.data)
	return c, c.stopOrphan(ctx)
}

// dataVersion returns the major version that made a data folder, or anyMajor if there is no such folder.
func dataVersion(path string) (int, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return anyMajor, nil
	}
	text, err := os.ReadFile(filepath.Join(path, "PG_VERSION"))
	if err != nil {
		return 0, fmt.Errorf("%w; restore the folder, or choose another", err)
	}
	major, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || major < minMajor {
		return 0, fmt.Errorf("its data is of Postgres %q; upgrade it to %d or later, or choose another folder",
			strings.TrimSpace(string(text)), minMajor)
	}
	return major, nil
}

// create runs initdb beside path and then renames, so that a killed start leaves no half-made cluster.
func (c *cluster) create(ctx context.Context, path string) (err error) {
	draft := path + ".new"
	if err := os.MkdirAll(draft, 0o700); err != nil {
		return err
	}
	if c.data, err = os.Open(draft); err != nil {
		return err
	}
	defer c.data.Close()
	if err := child.Lock(ctx, c.data); err != nil {
		return err
	}
	if err := errors.Join(empty(draft), c.account.own(draft)); err != nil {
		return err
	}
	args := []string{
		"--pgdata", c.account.pathTo(c.data), "--username=postgres", "--encoding=UTF8", "--locale=C",
		"--auth-host=scram-sha-256", "--auth-local=reject", "--no-instructions",
	}
	if c.settings["fsync"] == "off" {
		args = append(args, "--no-sync")
	}
	// Sorting by bytes survives an upgrade of the C library. Case folding should still know more than ASCII,
	// and systems differ in their name for that.
	for _, ctype := range []string{"C.UTF-8", "UTF-8", "C"} {
		err = c.run(ctx, c.command("initdb", slices.Concat(args, []string{"--lc-ctype=" + ctype})...))
		if err == nil {
			return rename(draft, path)
		}
		if !strings.Contains(err.Error(), "invalid locale") {
			break
		}
	}
	return err
}

func empty(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
	}
	return err
}

// rename is os.Rename that survives a power cut.
func rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	parent, err := os.Open(filepath.Dir(to))
	if err != nil {
		return err
	}
	return errors.Join(parent.Sync(), parent.Close())
}

// postgres is the server's command: mode, then the user's settings, then ours, which therefore win.
func (c *cluster) postgres(mode []string, settings ...string) *exec.Cmd {
	args := slices.Concat(mode, []string{"-D", c.account.pathTo(c.data)})
	for _, name := range slices.Sorted(maps.Keys(c.settings)) {
		args = append(args, "-c", name+"="+c.settings[name])
	}
	for _, setting := range slices.Concat(settings, []string{"password_encryption=scram-sha-256", c.marker()}) {
		args = append(args, "-c", setting)
	}
	return c.command("postgres", args...)
}

func (c *cluster) command(program string, args ...string) *exec.Cmd {
	cmd := c.account.command(filepath.Join(c.binDir, program), args...)
	cmd.ExtraFiles = []*os.File{c.data}
	return cmd
}

// run waits for a program that ends by itself.
func (c *cluster) run(ctx context.Context, cmd *exec.Cmd) error {
	output := &output{log: c.log}
	cmd.Stdout, cmd.Stderr = output, output
	process, err := child.Start(cmd, syscall.SIGTERM)
	if err != nil {
		return err
	}
	select {
	case <-process.Done():
	case <-ctx.Done():
	}
	err = process.Stop()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if err != nil {
		return fmt.Errorf("%s: %w%s", filepath.Base(cmd.Path), output.explain(err), c.account.advice())
	}
	return nil
}
