package rig

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// Reconfigure writes files into the site's data folder, such as pg_hba.conf, and returns when Postgres has read them.
func (s *Site) Reconfigure(t testing.TB, files map[string]string) {
	t.Helper()
	admin := Connect(t, s.Postgres)
	defer admin.Close()
	dir := filepath.Join(filepath.Dir(s.Warehouse), "postgres", "pgdata")
	info, err := os.Stat(dir)
	require.NoError(t, err)
	owner := info.Sys().(*syscall.Stat_t)
	for name, text := range files {
		path := filepath.Join(dir, name)
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		require.NoError(t, os.Chown(path, int(owner.Uid), int(owner.Gid)))
	}
	loaded := admin.Value("SELECT pg_conf_load_time()")
	admin.Must("SELECT pg_reload_conf()")
	admin.Await("SELECT pg_conf_load_time() > '%s'", loaded)
}
