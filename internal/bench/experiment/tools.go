package experiment

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/hybridproxy/hybridproxy/internal/pgserver"
	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

// Tools are the flags that name outside programs.
type Tools struct {
	Pgbench   string `placeholder:"PATH" help:"pgbench (default: on PATH, or beside Postgres)."`
	Pgbouncer string `placeholder:"PATH" help:"PgBouncer (default: on PATH)."`
	GoTPC     string `name:"go-tpc" placeholder:"PATH" help:"go-tpc (default: on PATH)."`
	Versitygw string `placeholder:"PATH" help:"The S3 server versitygw (default: on PATH)."`
	Python    string `placeholder:"PATH" help:"A Python that has DuckLake (default: python3 on PATH)."`
}

// lacks records that some of the measurement cannot be taken.
func (t *trial) lacks(what, cure string) {
	t.NotRun = strings.TrimSpace(fmt.Sprintf("%s %s is missing: %s, or use scripts/bench.", t.NotRun, what, cure))
}

// find returns the program that a flag names, or else the one on PATH or in a folder. If there is none it returns "".
func (t *trial) find(flag, program, cure string, folders ...string) string {
	candidates := []string{cmp.Or(flag, program)}
	for _, folder := range folders {
		if flag == "" {
			candidates = append(candidates, filepath.Join(folder, program))
		}
	}
	for _, candidate := range candidates {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	t.lacks(program, cure)
	return ""
}

func (t *trial) findPgbench() string {
	folder, _ := pgserver.BinDir(t.ctx) // PATH may do.
	return t.find(t.Tools.Pgbench, "pgbench", "apt install postgresql", folder)
}

// output runs a program to its end. Passwords go in env, as the process list shows arguments.
func (t *trial) output(env []string, program string, args ...string) string {
	cmd := exec.CommandContext(t.ctx, program, args...)
	var complaints bytes.Buffer
	cmd.Env, cmd.Stderr = append(os.Environ(), env...), &complaints
	output, err := cmd.Output()
	if err != nil {
		t.fail(fmt.Errorf("%s: %w: %s", filepath.Base(program), err, ending(string(output)+complaints.String())))
	}
	return string(output)
}

func ending(text string) string { return text[max(len(text)-600, 0):] }

func (t *trial) tempDir() string {
	dir, err := os.MkdirTemp(t.site.Dir, "work-")
	if t.ok(err) {
		t.undo.add(func() { _ = os.RemoveAll(dir) }) // Closing the site tries again.
	}
	return dir
}

// freeAddress returns a host and a port on loopback.
func (t *trial) freeAddress() string {
	address, err := child.FreeAddress()
	t.ok(err)
	return address.String()
}

// daemon runs a server for as long as the trial's scope, and returns once it is ready.
func (t *trial) daemon(cmd *exec.Cmd, ready func() bool) {
	if !t.ok(nil) {
		return
	}
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	process, err := child.Start(cmd, syscall.SIGKILL)
	if t.ok(err); err != nil {
		return
	}
	t.undo.add(func() { _ = process.Stop() })
	if err := process.Await(t.ctx, ready); err != nil {
		_ = process.Stop()
		t.fail(fmt.Errorf("%s did not start: %w: %s", filepath.Base(cmd.Path), err, ending(output.String())))
	}
}
