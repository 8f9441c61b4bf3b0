package pgserver

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/rs/zerolog"
)

const (
	minMajor = 15
	anyMajor = 0
)

// packagePlaces are where packages put the server when they keep it off the PATH.
var packagePlaces = []string{
	"/usr/lib/postgresql/*/bin", // Debian, Ubuntu
	"/usr/pgsql-*/bin",          // RHEL, Fedora
	"/usr/libexec/postgresql*",  // Alpine
	"/opt/homebrew/opt/postgresql*/bin",
	"/usr/local/opt/postgresql*/bin",
	"/home/linuxbrew/.linuxbrew/opt/postgresql*/bin",
	"/Applications/Postgres.app/Contents/Versions/*/bin",
	"/usr/local/pgsql/bin",
}

var versionLine = regexp.MustCompile(`\(PostgreSQL\) (\d+)`)

// BinDir returns the folder of the binaries that Start would use for new data. An installed Postgres has psql
// and pgbench there; a fetched one has only the server.
func BinDir(ctx context.Context) (string, error) {
	account, err := unprivileged()
	if err != nil {
		return "", err
	}
	return binaries(ctx, account, anyMajor, zerolog.Nop())
}

// binaries finds or fetches a server of the given major version that the account can run.
func binaries(ctx context.Context, account account, major int, log zerolog.Logger) (string, error) {
	for _, dir := range candidates(ctx) {
		if found, err := majorIn(dir, account); err == nil && (found == major || major == anyMajor && found >= minMajor) {
			return dir, nil
		}
	}
	if major == anyMajor {
		major = defaultMajor
	}
	dir, err := fetch(ctx, major, log)
	if err == nil {
		_, err = majorIn(dir, account)
	}
	if err != nil {
		return "", fmt.Errorf("no Postgres %[1]d is installed, and fetching it failed (%[2]w); "+
			"install it with apt install postgresql-%[1]d, dnf install postgresql%[1]d-server or brew install postgresql@%[1]d",
			major, err)
	}
	return dir, nil
}

// candidates lists folders in order of preference: the user's choice first, then the newest package.
func candidates(ctx context.Context) []string {
	var dirs []string
	if path, err := exec.LookPath("postgres"); err == nil {
		if path, err = filepath.EvalSymlinks(path); err == nil {
			dirs = append(dirs, filepath.Dir(path))
		}
	}
	if dir, err := exec.CommandContext(ctx, "pg_config", "--bindir").Output(); err == nil {
		dirs = append(dirs, strings.TrimSpace(string(dir)))
	}
	for _, pattern := range packagePlaces {
		matches, _ := filepath.Glob(pattern) // The patterns are well formed.
		slices.Reverse(matches)
		dirs = append(dirs, matches...)
	}
	return dirs
}

// majorIn runs the server as the account, which also shows that the account can.
func majorIn(dir string, account account) (int, error) {
	if _, err := os.Stat(filepath.Join(dir, "initdb")); err != nil {
		return 0, err
	}
	text, err := account.command(filepath.Join(dir, "postgres"), "--version").Output()
	if err != nil {
		return 0, err
	}
	match := versionLine.FindSubmatch(text)
	if match == nil {
		return 0, fmt.Errorf("%s holds an unknown server: %q", dir, text)
	}
	return strconv.Atoi(string(match[1]))
}
