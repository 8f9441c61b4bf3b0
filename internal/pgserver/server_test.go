package pgserver

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/url"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
)

const ownerVariable = "PGSERVER_TEST_OWNER"

var quick = map[string]string{"fsync": "off"}

func TestMain(m *testing.M) {
	if dir := os.Getenv(ownerVariable); dir != "" {
		ownUntilKilled(dir)
		return
	}
	os.Exit(m.Run())
}

// ownUntilKilled is the main function of startOwner's process.
func ownUntilKilled(dir string) {
	signal.Notify(make(chan os.Signal, 1), os.Interrupt)
	server, err := Start(context.Background(), Config{Dir: dir, Settings: quick})
	if err != nil {
		panic(err)
	}
	fmt.Println(server.URL())
	_, _ = io.Copy(io.Discard, os.Stdin)
	_ = server.Stop()
}

func startOwner(t *testing.T, dir string) (*exec.Cmd, string) {
	cmd := exec.Command(os.Args[0])
	cmd.Env = append(os.Environ(), ownerVariable+"="+dir)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Stderr = os.Stderr
	stdin, err := cmd.StdinPipe()
	require.NoError(t, err)
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		_ = stdin.Close()
		_ = cmd.Wait()
	})
	line, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(t, err)
	return cmd, strings.TrimSpace(line)
}

func mustStart(t *testing.T, config Config) *Server {
	t.Helper()
	if config.Settings == nil {
		config.Settings = quick
	}
	server, err := Start(t.Context(), config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, server.Stop()) })
	return server
}

// ask returns the first value of the last statement's result.
func ask(t *testing.T, url, sql string) string {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	require.NoError(t, err)
	defer conn.Close(t.Context())
	results, err := conn.PgConn().Exec(t.Context(), sql).ReadAll()
	require.NoError(t, err)
	return string(results[len(results)-1].Rows[0][0])
}

func requireRefused(t *testing.T, server *Server, password string) {
	t.Helper()
	address, err := url.Parse(server.URL())
	require.NoError(t, err)
	address.User = url.UserPassword("postgres", password)
	_, err = pgx.Connect(t.Context(), address.String())
	require.ErrorContains(t, err, "28P01")
}

func requireMode(t *testing.T, want os.FileMode, path string) {
	t.Helper()
	info, err := os.Stat(path)
	require.NoError(t, err)
	require.Equal(t, want, info.Mode().Perm())
}

func TestServesPrivatelyUnderAClosedFolder(t *testing.T) {
	parent := t.TempDir()
	require.NoError(t, os.Chmod(parent, 0o700))
	t.Setenv("PGDATA", filepath.Join(parent, "elsewhere"))
	dir := filepath.Join(parent, "it's a folder")
	server := mustStart(t, Config{Dir: dir, Settings: map[string]string{
		"fsync": "off", "work_mem": "7MB", "listen_addresses": "localhost",
	}})

	for sql, want := range map[string]string{
		"SHOW work_mem":                "7MB",
		"SHOW listen_addresses":        "127.0.0.1",
		"SHOW unix_socket_directories": "",
		"SHOW server_encoding":         "UTF8",
		"SELECT lower('É')":            "é",
		"SELECT string_agg(DISTINCT auth_method, ',') FROM pg_hba_file_rules WHERE type <> 'local'": "scram-sha-256",
	} {
		require.Equal(t, want, ask(t, server.URL(), sql), sql)
	}
	requireMode(t, 0o700, parent)
	requireMode(t, 0o600, server.PasswordFile())

	_, err := Start(t.Context(), Config{Dir: dir})
	require.ErrorContains(t, err, "another hybridproxy is using the folder")

	require.NoError(t, server.Stop())
	require.NoFileExists(t, filepath.Join(dir, "pgdata", "postmaster.pid"))
}

func TestPasswordFollowsTheConfig(t *testing.T) {
	dir := t.TempDir()
	first := mustStart(t, Config{Dir: dir})
	ask(t, first.URL(), "CREATE TABLE kept AS SELECT 42; TABLE kept")
	require.NoError(t, first.Stop())

	const odd = "a'b\\c\n;é %s@/"
	var log strings.Builder
	second := mustStart(t, Config{Dir: dir, Password: odd, Log: zerolog.New(&log),
		Settings: map[string]string{"fsync": "off", "log_statement": "all"}})
	require.Equal(t, odd, second.Password())
	require.Equal(t, "42", ask(t, second.URL(), "TABLE kept"))
	requireRefused(t, second, first.Password())
	require.NoError(t, second.Stop())
	require.Contains(t, log.String(), "TABLE kept")
	require.NotContains(t, log.String(), "ALTER ROLE")

	third := mustStart(t, Config{Dir: dir})
	require.Equal(t, first.Password(), third.Password())
	require.Equal(t, "42", ask(t, third.URL(), "TABLE kept"))
	requireRefused(t, third, odd)
}

func TestOwnerInterruptedThenKilled(t *testing.T) {
	dir := t.TempDir()
	owner, url := startOwner(t, dir)
	require.NoError(t, syscall.Kill(-owner.Process.Pid, syscall.SIGINT)) // As a terminal does.
	ask(t, url, "CREATE TABLE kept AS SELECT 42; TABLE kept")

	require.NoError(t, owner.Process.Kill())
	require.NoError(t, child.Poll(t.Context(), func() (bool, error) {
		_, err := os.Stat(filepath.Join(dir, "pgdata", "postmaster.pid"))
		return os.IsNotExist(err), nil
	}))
	require.Equal(t, "42", ask(t, mustStart(t, Config{Dir: dir}).URL(), "TABLE kept"))
}

func TestStopsAnOrphanThatLostItsWatchdog(t *testing.T) {
	config := Config{Dir: t.TempDir(), Settings: quick}
	cluster, err := openCluster(t.Context(), config)
	require.NoError(t, err)
	address, err := child.FreeAddress()
	require.NoError(t, err)
	orphan := Server{address: address, output: &output{}}
	require.NoError(t, orphan.listen(t.Context(), cluster))
	require.NoError(t, cluster.data.Close())

	require.Equal(t, "1", ask(t, mustStart(t, config).URL(), "SELECT 1"))
	<-orphan.Done()
}

func TestSparesAStrangerThatHasTheOldProcessID(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, mustStart(t, Config{Dir: dir}).Stop())
	account, err := unprivileged()
	require.NoError(t, err)
	stranger, err := child.Start(account.command("sleep", "600"), syscall.SIGKILL)
	require.NoError(t, err)
	pidFile := filepath.Join(dir, "pgdata", "postmaster.pid")
	require.NoError(t, os.WriteFile(pidFile, []byte(strconv.Itoa(stranger.PID())+"\n"), 0o600))

	mustStart(t, Config{Dir: dir})
	require.EqualError(t, stranger.Stop(), "signal: killed")
}

func TestStartsOverAnInterruptedInitdb(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.MkdirAll(filepath.Join(dir, "pgdata.new", "base"), 0o700))
	require.Equal(t, "1", ask(t, mustStart(t, Config{Dir: dir}).URL(), "SELECT 1"))
}

func TestBadInputGetsOneLine(t *testing.T) {
	dir := t.TempDir()
	requireFails := func(config Config, want string) {
		t.Helper()
		_, err := Start(t.Context(), config)
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "\n")
	}
	requireFails(Config{Dir: dir, Settings: map[string]string{"fsync": "off", "no_such_setting": "1MB"}},
		`unrecognized configuration parameter "no_such_setting"`)
	requireFails(Config{Dir: dir, Password: "\xff"}, "not UTF-8")
	requireFails(Config{Dir: filepath.Join(dir, "owner.lock", "below")}, "choose a folder that you can write to")

	version := filepath.Join(dir, "pgdata", "PG_VERSION")
	require.NoError(t, os.WriteFile(version, []byte("99\n"), 0o600))
	requireFails(Config{Dir: dir}, "apt install postgresql-99")
	require.NoError(t, os.WriteFile(version, []byte("14\n"), 0o600))
	requireFails(Config{Dir: dir}, "upgrade it to 15 or later")
}

func TestFetchesPostgresWhenNoneIsInstalled(t *testing.T) {
	places := packagePlaces
	t.Cleanup(func() { packagePlaces = places })
	packagePlaces = nil
	t.Setenv("PATH", t.TempDir())

	server := mustStart(t, Config{Dir: t.TempDir()})
	require.Equal(t, strconv.Itoa(defaultMajor),
		ask(t, server.URL(), "SELECT current_setting('server_version_num')::int / 10000"))
}
