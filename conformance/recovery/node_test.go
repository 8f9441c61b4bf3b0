package recovery

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/pgserver"
	"github.com/hybridproxy/hybridproxy/internal/pgserver/child"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

const password = "sesame"

// A node is a Postgres server that a test may crash, copy and start again at the same address.
type node struct {
	t        *testing.T
	data     string
	address  *net.TCPAddr
	settings []string
	process  *child.Process
}

func newNode(t *testing.T, settings ...string) *node {
	address, err := child.FreeAddress()
	require.NoError(t, err)
	return &node{t: t, data: filepath.Join(rig.TempDir(t), "postgres/pgdata"), address: address, settings: settings}
}

func newPrimary(t *testing.T, settings ...string) *node {
	n := newNode(t, settings...)
	made := testenv.OwnPostgres(t, pgserver.Config{Dir: filepath.Dir(n.data), Password: password, Settings: map[string]string{"fsync": "off"}})
	require.NoError(t, made.Stop())
	return n.start()
}

// backup returns a physical copy that has not been started.
func (n *node) backup(flags ...string) *node {
	copied, owner := newNode(n.t), n.owner()
	rig.Run(n.t, testenv.Tool(n.t, "pg_basebackup"), append(flags, "--no-sync", "--no-manifest", "--checkpoint=fast", "-D", copied.data, "-d", n.url())...)
	rig.Run(n.t, "chown", "-R", fmt.Sprintf("%d:%d", owner.Uid, owner.Gid), filepath.Dir(copied.data))
	return copied
}

// upgrade stops the server, and returns a copy by pg_upgrade that has not been started.
func (n *node) upgrade() *node {
	require.NoError(n.t, syscall.Kill(n.process.PID(), syscall.SIGINT))
	<-n.process.Done()
	return n.upgradeStopped()
}

// upgradeStopped makes the copy with the programs that the tests run on, which may be of a later version than the data.
func (n *node) upgradeStopped() *node {
	copied, work := newNode(n.t), rig.TempDir(n.t)
	require.NoError(n.t, os.Mkdir(filepath.Dir(copied.data), 0o755)) // Postgres's own account must reach it.
	made, err := pgserver.Start(n.t.Context(), pgserver.Config{Dir: filepath.Dir(copied.data), Settings: map[string]string{"fsync": "off"}})
	require.NoError(n.t, err)
	require.NoError(n.t, made.Stop())
	// The folders in testdata have the smallest segments, and pg_upgrade wants both sides alike.
	segments, err := filepath.Glob(filepath.Join(n.data, "pg_wal", strings.Repeat("[0-9A-F]", 24)))
	require.NoError(n.t, err)
	segment, err := os.Stat(segments[0])
	require.NoError(n.t, err)
	require.NoError(n.t, n.command("pg_resetwal", fmt.Sprint("--wal-segsize=", segment.Size()>>20), copied.data).Run())
	// From Postgres 18 on, a new server has checksums. This fails where there are none to turn off.
	_ = n.command("pg_checksums", "--disable", "--no-sync", copied.data).Run()
	started, err := os.ReadFile(filepath.Join(n.data, "postmaster.opts"))
	require.NoError(n.t, err)
	rules := filepath.Join(work, "hba.conf")
	require.NoError(n.t, errors.Join(os.WriteFile(rules, []byte("local all all trust\n"), 0o644), os.Chown(work, int(n.owner().Uid), -1)))
	options := "-F -c hba_file=" + rules
	cmd := n.command("pg_upgrade", "--no-sync", "-U", "postgres", "-b", filepath.Dir(strings.Fields(string(started))[0]),
		"-d", n.data, "-D", copied.data, "-o", options, "-O", options)
	cmd.Dir = work
	output, err := cmd.CombinedOutput()
	require.NoError(n.t, err, "%s", output)
	return copied
}

func (n *node) standby() *node {
	standby := n.backup("--write-recovery-conf").start()
	n.connect().Await("SELECT count(*) = 1 FROM pg_stat_replication WHERE state = 'streaming'")
	return standby
}

func (n *node) owner() *syscall.Credential {
	about, err := os.Stat(n.data)
	require.NoError(n.t, err)
	stat := about.Sys().(*syscall.Stat_t)
	return &syscall.Credential{Uid: stat.Uid, Gid: stat.Gid, NoSetGroups: true}
}

// command runs one of Postgres's programs as the data's owner.
func (n *node) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(testenv.Tool(n.t, program), args...)
	cmd.Dir, cmd.SysProcAttr = "/", &syscall.SysProcAttr{Credential: n.owner()}
	return cmd
}

func (n *node) start() *node {
	args := []string{"-D", n.data, "-h", n.address.IP.String(), "-p", strconv.Itoa(n.address.Port), "-k", "", "-F"}
	for _, setting := range n.settings {
		args = append(args, "-c", setting)
	}
	process, err := child.Start(n.command("postgres", args...), syscall.SIGQUIT)
	require.NoError(n.t, err)
	n.t.Cleanup(func() { _ = process.Stop() })
	n.process = process
	require.NoError(n.t, process.Await(n.t.Context(), func() bool { return rig.Login(n.url()) == nil }))
	return n
}

// crash ends every process at once. The log that Postgres has not written is lost, and the next start recovers.
func (n *node) crash() { _ = n.process.Stop() }

// freeze stops every process without closing a connection, as a lost network would.
func (n *node) freeze() {
	c := n.connect()
	for _, text := range append(c.Must("SELECT pid FROM pg_stat_activity"), strconv.Itoa(n.process.PID())) {
		pid, err := strconv.Atoi(text)
		require.NoError(n.t, err)
		if syscall.Kill(pid, syscall.SIGSTOP) == nil { // A backend may have ended.
			n.t.Cleanup(func() { _ = syscall.Kill(pid, syscall.SIGCONT) })
		}
	}
}

func (n *node) promote() { require.Equal(n.t, "t", n.connect().Value("SELECT pg_promote()")) }

// catchUp returns once the standby has replayed all that the primary has written.
func (n *node) catchUp(primary *node) {
	n.connect().Await("SELECT pg_last_wal_replay_lsn() >= '%s'", primary.connect().Value("SELECT pg_current_wal_flush_lsn()"))
}

// cutOff has a standby receive nothing more.
func (n *node) cutOff() {
	c := n.connect()
	c.Must("ALTER SYSTEM SET primary_conninfo = ''")
	c.Must("SELECT pg_reload_conf()")
	c.Await("SELECT count(*) = 0 FROM pg_stat_wal_receiver")
}

func (n *node) url() string { return urlOf(n) }

func (n *node) connect() *rig.Conn { return rig.Connect(n.t, n.url()) }

func urlOf(nodes ...*node) string {
	var hosts []string
	for _, n := range nodes {
		hosts = append(hosts, n.address.String())
	}
	return "postgres://postgres:" + password + "@" + strings.Join(hosts, ",") + "/postgres?sslmode=disable"
}

func siteOn(t *testing.T, nodes ...*node) *rig.Site {
	return &rig.Site{Postgres: urlOf(nodes...), Warehouse: filepath.Join(rig.TempDir(t), "warehouse")}
}

// through returns the URL of a proxy.
func through(proxy *rig.Proxy) string {
	return "postgres://postgres:" + password + "@" + proxy.Address + "/postgres?sslmode=disable"
}

// reconnect returns a session as soon as the proxy gives one.
func reconnect(t *testing.T, proxy *rig.Proxy) *rig.Conn {
	require.NoError(t, proxy.Process.Await(t.Context(), func() bool { return rig.Login(through(proxy)) == nil }))
	return rig.Connect(t, through(proxy))
}

// requireRows checks a table's ids on each route and for an outside reader, and that the lake agrees with the stubs.
func requireRows(t *testing.T, proxy *rig.Proxy, table string, want []string, flags ...string) {
	t.Helper()
	c := reconnect(t, proxy)
	rig.RequireSameRows(t, want, c.Must("SELECT id FROM "+table), "from Postgres")
	rig.RequireSameRows(t, want, c.Must("SET LOCAL hybrid.route = 'lake'; SELECT id FROM "+table), "from the engine")
	c.Must("CALL hybrid.evict()")
	rows, _ := rig.LakeRows(t, c, table)
	for i := range rows {
		rows[i], _, _ = strings.Cut(rows[i], "|")
	}
	rig.RequireSameRows(t, want, rows, "from outside")
	proxy.Site.Verify(t, true, flags...)
}
