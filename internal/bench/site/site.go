package site

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/hybridproxy/hybridproxy/internal/pgserver"
)

// Flags name the servers that the user provides. A site starts or makes what they leave out.
type Flags struct {
	Postgres  string `placeholder:"URL" help:"A Postgres that no proxy serves, as a superuser. Without it a private one runs."`
	Warehouse string `placeholder:"DIR" help:"Where the Iceberg files go (default: a temporary folder)."`
	Trino     string `placeholder:"URL" help:"A Trino that is set up for --postgres and --warehouse, as for serve. Without --postgres, one that allows CREATE CATALOG."`
}

// Ready leaves out a Trino that comes with no Postgres, and so has no catalog for the site yet.
func (f Flags) Ready() Flags {
	if f.Postgres == "" {
		f.Trino = ""
	}
	return f
}

// A Site is a Postgres and a warehouse, with Trino if the user has one.
type Site struct {
	Flags
	// Dir is a temporary folder, which Close removes.
	Dir     string
	private *pgserver.Server
}

// Open starts a site. The settings are for a private Postgres, which has fsync on unless they say otherwise.
func Open(ctx context.Context, flags Flags, settings map[string]string) (_ *Site, err error) {
	if flags.Trino != "" && (flags.Postgres == "" || flags.Warehouse == "") {
		return nil, errors.New("--trino needs the --postgres and --warehouse that its catalog was set up for")
	}
	if address, err := url.Parse(flags.Postgres); flags.Postgres != "" && (err != nil || !strings.HasPrefix(address.Scheme, "postgres")) {
		return nil, errors.New("--postgres is not a URL; give postgres://USER:PASSWORD@HOST:PORT/DATABASE")
	}
	s := &Site{Flags: flags}
	if s.Dir, err = os.MkdirTemp("", "hybridproxy-bench-"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = s.Close()
		}
	}()
	if err := os.Chmod(s.Dir, 0o755); err != nil { // Postgres may run under an account of its own.
		return nil, err
	}
	if s.Warehouse == "" {
		s.Warehouse = filepath.Join(s.Dir, "warehouse")
	}
	if s.Postgres == "" {
		config := pgserver.Config{Dir: filepath.Join(s.Dir, "postgres"), Settings: map[string]string{"max_connections": "300"}}
		maps.Copy(config.Settings, settings)
		if s.private, err = pgserver.Start(ctx, config); err != nil {
			return nil, err
		}
		s.Postgres = s.private.URL()
	}
	return s, nil
}

// Close stops a private Postgres, and removes the site's own files. Every proxy must have ended.
func (s *Site) Close() (err error) {
	if s.private != nil {
		err = s.private.Stop()
	}
	return errors.Join(err, os.RemoveAll(s.Dir))
}

// NewDatabase makes an empty database, and returns its name.
func (s *Site) NewDatabase(ctx context.Context) (string, error) {
	name := "bench_" + strings.ToLower(rand.Text()[:10])
	return name, s.administer(ctx, "CREATE DATABASE "+name)
}

// DropDatabase drops one that NewDatabase made, even if ctx has ended.
func (s *Site) DropDatabase(ctx context.Context, name string) error {
	return s.administer(context.WithoutCancel(ctx), "DROP DATABASE "+name+" WITH (FORCE)")
}

func (s *Site) administer(ctx context.Context, sql string) error {
	conn, err := pgconn.Connect(ctx, s.Postgres)
	if err != nil {
		return fmt.Errorf("cannot reach Postgres: %w", err)
	}
	defer func() { _ = conn.Close(ctx) }()
	return conn.Exec(ctx, sql).Close()
}

// Direct returns the URL of a database that bypasses the proxies.
func (s *Site) Direct(database string) string { return s.address(database).String() }

func (s *Site) address(database string) *url.URL {
	address, _ := url.Parse(s.Postgres) // Open has checked it.
	address.Path = "/" + database
	return address
}
