package rig

import (
	"crypto/rand"
	"maps"
	"net/url"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/pgserver"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// An Engine is what serves scans and writes the lake.
type Engine string

// The engines.
const (
	Embedded Engine = "embedded"
	Trino    Engine = "trino"
)

// EachEngine runs a subtest for each engine.
func EachEngine(t *testing.T, test func(*testing.T, Engine)) {
	for _, engine := range []Engine{Embedded, Trino} {
		t.Run(string(engine), func(t *testing.T) { test(t, engine) })
	}
}

// A Site is a Postgres server and a warehouse. A proxy works on every database of its server, so tests share none.
type Site struct {
	// Postgres is the superuser's URL, which bypasses the proxy.
	Postgres  string
	Warehouse string
	// Trino is the value for --trino, and Catalog its catalog's name. Both are empty on the embedded engine.
	Trino, Catalog string
}

// NewSite starts a site that lasts as long as the test. Settings are Postgres's.
func NewSite(t testing.TB, engine Engine, settings ...map[string]string) *Site {
	t.Helper()
	dir := TempDir(t)
	config := pgserver.Config{Dir: filepath.Join(dir, "postgres"), Settings: map[string]string{
		"fsync": "off", "max_connections": "300", "timezone": "UTC",
	}}
	for _, more := range settings {
		maps.Copy(config.Settings, more)
	}
	site := &Site{Postgres: testenv.OwnPostgres(t, config).URL(), Warehouse: filepath.Join(dir, "warehouse")}
	if engine == Trino {
		site.AddTrino(t)
	}
	return site
}

// AddTrino sets Trino up as a user would, with what trino-catalog prints. Proxies that start later use it.
func (s *Site) AddTrino(t testing.TB, flags ...string) {
	t.Helper()
	s.AddTrinoAt(t, testenv.Trino(t), flags...)
}

// AddTrinoAt is AddTrino for any server.
func (s *Site) AddTrinoAt(t testing.TB, server string, flags ...string) {
	t.Helper()
	properties := Run(t, Program(t), append([]string{"trino-catalog", "--postgres", s.Postgres, "--warehouse", s.Warehouse}, flags...)...)
	s.Catalog = testenv.TrinoCatalog(t, server, properties)
	s.Trino = server + "?catalog=" + s.Catalog
}

// Verify runs that command, which must find the site whole or not, and returns what it printed.
func (s *Site) Verify(t testing.TB, whole bool, flags ...string) string {
	t.Helper()
	output, err := exec.Command(Program(t), append([]string{"verify", "--postgres", s.Postgres, "--warehouse", s.Warehouse}, flags...)...).CombinedOutput()
	require.Equal(t, whole, err == nil, "%s", output)
	return string(output)
}

// Database makes an empty database, with options as in CREATE DATABASE, and returns its name.
func (s *Site) Database(t testing.TB, options ...string) string {
	t.Helper()
	name := "test_" + strings.ToLower(rand.Text()[:10])
	admin := Connect(t, s.Postgres)
	admin.Must("CREATE DATABASE " + name + " " + strings.Join(options, " "))
	admin.Close()
	t.Cleanup(func() {
		admin := Connect(t, s.Postgres)
		admin.Must("DROP DATABASE IF EXISTS " + name + " WITH (FORCE)")
		admin.Close()
	})
	return name
}

// Direct returns a URL that bypasses the proxy. Settings are written name=value.
func (s *Site) Direct(database string, settings ...string) string {
	return editURL(s.Postgres, func(u *url.URL) { u.Path = "/" + database }, settings)
}

// AllHybrid is the setting that makes every new table hybrid.
const AllHybrid = "default_table_access_method=hybrid"

// Oracle returns the URL of an empty database that no proxy visits. There USING hybrid makes a plain table.
func Oracle(t testing.TB) string {
	t.Helper()
	database := testenv.Database(t)
	admin := Connect(t, database)
	admin.Must("CREATE ACCESS METHOD hybrid TYPE TABLE HANDLER heap_tableam_handler")
	admin.Close()
	return database
}

// As returns the URL with another role and password.
func As(address, role, password string) string {
	return editURL(address, func(u *url.URL) { u.User = url.UserPassword(role, password) }, nil)
}

func editURL(address string, edit func(*url.URL), settings []string) string {
	u, err := url.Parse(address)
	if err != nil {
		panic(err)
	}
	edit(u)
	if len(settings) > 0 {
		// libpq does not read + as a space.
		u.RawQuery = strings.TrimPrefix(u.RawQuery+"&options=", "&") + strings.ReplaceAll(url.QueryEscape("-c "+strings.Join(settings, " -c ")), "+", "%20")
	}
	return u.String()
}
