package clients

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// stepMark starts a line by which a client says that it has no transaction open. It then waits for a line of input.
const stepMark = "== "

// A stage is an empty database, and a record of what clients have printed there.
type stage struct {
	t    *testing.T
	conn *rig.Conn
	// proxied says that the database is behind a proxy.
	proxied bool
	// dir is the clients' working folder, and env is added to their environment.
	dir        string
	env        []string
	transcript strings.Builder
	// evictions counts the steps that began with rows in the lake.
	evictions int
}

// compare plays the same clients on Postgres and through the proxy, and returns what they have printed.
func compare(t *testing.T, play func(*stage)) string {
	postgres := newStage(t, testenv.Database(t))
	play(postgres)
	for _, engine := range rig.Size([]rig.Engine{rig.Embedded}, []rig.Engine{rig.Embedded, rig.Trino}) {
		proxied := newProxiedStage(t, engine)
		play(proxied)
		require.Equal(t, postgres.transcript.String(), proxied.transcript.String(), engine)
		require.Positive(t, proxied.evictions)
	}
	return postgres.transcript.String()
}

func newProxiedStage(t *testing.T, engine rig.Engine) *stage {
	s := newStage(t, rig.NewSite(t, engine).Start(t, "--hybrid-tables", "*").Fresh(t).URL)
	s.proxied = true
	return s
}

func newStage(t *testing.T, address string) *stage {
	u, err := url.Parse(address)
	require.NoError(t, err)
	password, _ := u.User.Password()
	return &stage{t: t, conn: rig.Connect(t, address), dir: t.TempDir(), env: []string{
		"PGHOST=" + u.Hostname(), "PGPORT=" + u.Port(), "PGDATABASE=" + u.Path[1:], "PGUSER=" + u.User.Username(), "PGPASSWORD=" + password,
		"PGSSLMODE=disable", "PGGSSENCMODE=disable", "TZ=UTC", "PYTHONDONTWRITEBYTECODE=1", "PYTHONHASHSEED=0", "PYTHONUTF8=1",
	}}
}

func (s *stage) command(program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(s.t.Context(), program, args...)
	cmd.Dir, cmd.Env = s.dir, append(os.Environ(), s.env...)
	return cmd
}

// run runs a client that has to succeed, and records its output.
func (s *stage) run(program string, args ...string) {
	s.t.Helper()
	s.transcript.WriteString(s.runUnrecorded(program, args...))
}

// runUnrecorded returns a client's output. Rows are evicted at each of its steps, and at its end.
func (s *stage) runUnrecorded(program string, args ...string) string {
	s.t.Helper()
	var output, complaints bytes.Buffer
	cmd := s.command(program, args...)
	cmd.Stderr = &complaints
	stdin, err := cmd.StdinPipe()
	require.NoError(s.t, err)
	stdout, err := cmd.StdoutPipe()
	require.NoError(s.t, err)
	require.NoError(s.t, cmd.Start())
	for lines := bufio.NewScanner(io.TeeReader(stdout, &output)); lines.Scan(); {
		if strings.HasPrefix(lines.Text(), stepMark) {
			s.evict(lines.Text())
			_, _ = fmt.Fprintln(stdin) // If the client has ended, Wait says why.
		}
	}
	require.NoError(s.t, cmd.Wait(), "%s, with proxy %t, printed:\n%s\n%s", cmd, s.proxied, &output, &complaints)
	s.evict("the end of " + cmd.String())
	return strings.ReplaceAll(output.String(), s.conn.Database(), "DATABASE")
}

// evict also checks that every table is hybrid, and that no row has stayed.
func (s *stage) evict(when string) {
	s.t.Helper()
	if !s.proxied {
		return
	}
	s.conn.Must("CALL hybrid.evict()")
	require.Empty(s.t, s.conn.Must(`
		SELECT schemaname, tablename, resident_rows, stays_resident_because
		FROM pg_tables LEFT JOIN hybrid.tables ON (schema_name, table_name) = (schemaname, tablename)
		WHERE schemaname !~ '^(pg_|hybrid|information_schema)' AND resident_rows IS DISTINCT FROM 0`), "at %s", when)
	if s.conn.Int("SELECT count(metadata_location) FROM hybrid.tables") > 0 {
		s.evictions++
	}
}

// show records the rows of a query.
func (s *stage) show(query string) {
	s.t.Helper()
	fmt.Fprintf(&s.transcript, "%s\n%s\n", query, strings.Join(s.conn.Must(query), "\n"))
}

// testdata returns an absolute path.
func testdata(name string) string {
	return rig.Checkout(filepath.Join("conformance/clients/testdata", name))
}

// requireMentions guards against two transcripts that agree because both are beside the point.
func requireMentions(t *testing.T, transcript string, words ...string) {
	t.Helper()
	for _, word := range words {
		require.Contains(t, transcript, word)
	}
}

// constraintErrors are the SQLSTATEs of NOT NULL, a foreign key, a unique key and a check.
var constraintErrors = []string{"23502", "23503", "23505", "23514"}
