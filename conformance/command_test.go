package conformance

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestInstalledProgramRunsDemo(t *testing.T) {
	dir := rig.TempDir(t)
	install := exec.CommandContext(t.Context(), "go", "install", "-buildvcs=false", "./cmd/hybridproxy")
	install.Dir, install.Env = rig.Checkout("."), append(os.Environ(), "GOBIN="+dir)
	output, err := install.CombinedOutput()
	require.NoError(t, err, "%s", output)
	module, err := os.ReadFile(rig.Checkout("go.mod"))
	require.NoError(t, err)
	require.NotRegexp(t, `(?m)^(replace|exclude)`, string(module), "go install refuses a module with these")

	t.Chdir(dir)
	tour := rig.Run(t, filepath.Join(dir, "hybridproxy"), "demo")
	for _, shown := range []string{"ERROR 23505", "ERROR 23514", "Route: lake", ".parquet", ".metadata.json"} {
		require.Contains(t, tour, shown)
	}
}

func TestServeWithNoFlags(t *testing.T) {
	dir := rig.TempDir(t)
	serve := func() (*rig.Proxy, func(sql string) string) {
		cmd := exec.Command(rig.Program(t), "serve")
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "HYBRIDPROXY_LISTEN=127.0.0.1:0")
		proxy := rig.Serve(t, cmd)
		_, line, _ := strings.Cut(proxy.Output(), "Connect with:\n")
		line, _, _ = strings.Cut(line, "\n")
		t.Setenv("PATH", filepath.Dir(testenv.Tool(t, "psql"))+":"+os.Getenv("PATH"))
		return proxy, func(sql string) string { return rig.Run(t, "sh", "-c", line+` -XAtqc "$0"`, sql) }
	}
	proxy, psql := serve()
	psql("CREATE TABLE t (id int PRIMARY KEY, v text) USING hybrid; INSERT INTO t VALUES (1, 'cold')")
	psql("CALL hybrid.evict()")
	psql("INSERT INTO t VALUES (2, 'logged')")
	password, err := os.Stat(filepath.Join(dir, "hybridproxy-data/postgres/password"))
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o600), password.Mode())

	require.NoError(t, proxy.Process.Stop())
	running, err := filepath.Glob(filepath.Join(dir, "hybridproxy-data/postgres/*/postmaster.pid"))
	require.NoError(t, err)
	require.Empty(t, running)

	proxy, psql = serve()
	require.Equal(t, "1|cold\n2|logged\n", psql("SELECT * FROM t ORDER BY id"))
	proxy.Kill()
	_, psql = serve()
	require.Equal(t, "2\n", psql("SELECT count(v) FROM t"))
}

func TestBadStartGivesOneLine(t *testing.T) {
	site, dir := rig.NewSite(t, rig.Embedded), rig.TempDir(t)
	busy, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer busy.Close()
	unused, err := child.FreeAddress()
	require.NoError(t, err)
	file := filepath.Join(dir, "file")
	require.NoError(t, os.WriteFile(file, nil, 0o600))
	rig.Connect(t, site.Postgres).Must("CREATE ROLE ordinary LOGIN PASSWORD 'right'")

	for _, c := range []struct{ flags, cause, cure string }{
		{"--warehous x", "unknown flag", "--warehouse"},
		{"--flush-interval soon", "soon", "--help"},
		{"--lake-writer trino", "--lake-writer", "--trino"},
		{"--resident-rows -2", "--resident-rows", "-1"},
		{"--tls-cert " + file + " --tls-key " + file, "PEM", "--tls-cert"},
		{"--listen " + busy.Addr().String(), "address already in use", "--listen"},
		{"--postgres postgres://postgres:sesame@" + unused.String() + "/postgres", "refused", "--postgres"},
		{"--postgres postgres://postgres:sesame@[", "not a connection string", "postgres://"},
		{"--postgres " + rig.As(site.Postgres, "ordinary", "sesame"), "password authentication failed", "--postgres"},
		{"--postgres " + rig.As(site.Postgres, "ordinary", "right"), "ordinary", "superuser"},
		{"--trino http://" + unused.String(), "refused", "--trino"},
		{"--trino " + testenv.Trino(t) + "?catalog=absent", "absent", "trino-catalog"},
		{"--warehouse " + file + "/below", "not a directory", "--warehouse"},
		{"--data-dir " + file, "not a directory", "--data-dir"},
	} {
		cmd := exec.CommandContext(t.Context(), rig.Program(t), append([]string{"serve"}, strings.Fields(c.flags)...)...)
		cmd.Env = append(os.Environ(), "HYBRIDPROXY_LISTEN=127.0.0.1:0", "HYBRIDPROXY_DATA_DIR="+dir, "HYBRIDPROXY_POSTGRES="+site.Postgres)
		output, err := cmd.CombinedOutput()
		require.Error(t, err, c.flags)
		require.Equal(t, 1, strings.Count(string(output), "\n"), "%s", output)
		require.Contains(t, string(output), c.cause)
		require.Contains(t, string(output), c.cure)
		require.NotContains(t, string(output), "sesame")
	}
}
