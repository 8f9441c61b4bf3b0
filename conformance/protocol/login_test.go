package protocol

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

// refusal returns the error of a login that has to fail.
func refusal(t *testing.T, url string) *pgconn.PgError {
	t.Helper()
	err := rig.Login(url)
	failure, ok := errors.AsType[*pgconn.PgError](err)
	require.True(t, ok, "the login gave %v", err)
	return failure
}

func TestLogin(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Embedded)
	site.Reconfigure(t, map[string]string{"pg_hba.conf": `
		host all by_md5 127.0.0.1/32 md5
		host all in_clear 127.0.0.1/32 password
		host all trusted 127.0.0.1/32 trust
		host all by_ticket 127.0.0.1/32 gss
		host all banned 127.0.0.1/32 reject
		host all all 127.0.0.1/32 scram-sha-256
	`})
	rig.Connect(t, site.Postgres).Must(`
		CREATE ROLE by_scram LOGIN PASSWORD 'right'; CREATE ROLE in_clear LOGIN PASSWORD 'right';
		CREATE ROLE banned LOGIN PASSWORD 'right'; CREATE ROLE no_login PASSWORD 'right'; CREATE ROLE trusted LOGIN;
		SET password_encryption = md5; CREATE ROLE by_md5 LOGIN PASSWORD 'right'`)
	proxy := site.Start(t)
	proxied := proxy.URL("postgres")

	t.Run("as its own role", func(t *testing.T) {
		for _, role := range []string{"by_scram", "by_md5", "in_clear"} {
			conn := rig.Connect(t, rig.As(proxied, role, "right"))
			require.Equal(t, role+"|"+role, conn.Value("SELECT session_user, current_user"))
			conn.Fails("42501", "SET ROLE postgres")
			conn.Fails("42501", "SET SESSION AUTHORIZATION postgres")
		}
	})
	t.Run("refused as Postgres would", func(t *testing.T) {
		for _, c := range []struct{ role, password, database, code string }{
			{"by_scram", "wrong", "postgres", "28P01"},
			{"by_md5", "wrong", "postgres", "28P01"},
			{"in_clear", "wrong", "postgres", "28P01"},
			{"postgres", "", "postgres", "28P01"}, // The proxy knows this role's password.
			{"nobody", "right", "postgres", "28P01"},
			{"banned", "right", "postgres", "28000"},
			{"no_login", "right", "postgres", "28000"},
			{"by_scram", "right", "absent", "3D000"},
		} {
			got := refusal(t, rig.As(proxy.URL(c.database), c.role, c.password))
			require.Equal(t, c.code, got.Code, c)
			require.Equal(t, refusal(t, rig.As(site.Direct(c.database), c.role, c.password)), got)
		}
	})
	t.Run("by GSSAPI", func(t *testing.T) {
		require.Equal(t, "0A000", refusal(t, rig.As(proxied, "by_ticket", "")).Code)
	})
	t.Run("with no password", func(t *testing.T) {
		refused := refusal(t, rig.As(proxied, "trusted", ""))
		require.Equal(t, "28000", refused.Code)
		require.Contains(t, refused.Hint, "--allow-passwordless")
		lenient := site.Start(t, "--allow-passwordless").URL("postgres")
		require.Equal(t, "trusted", rig.Connect(t, rig.As(lenient, "trusted", "")).Value("SELECT session_user"))
		require.Equal(t, "28P01", refusal(t, rig.As(lenient, "postgres", "")).Code)
	})
	t.Run("with replication off", func(t *testing.T) {
		conn := rig.Connect(t, cold.open(t, proxy).URL+"&replication=off")
		require.Equal(t, "COPY 5", conn.CopyOut("COPY items TO STDOUT").Results[0].Tag)
	})
}

func TestPasswordsAreNeverLogged(t *testing.T) {
	t.Parallel()
	cmd := exec.Command(rig.Program(t), "serve", "--listen", "127.0.0.1:0", "--data-dir", rig.TempDir(t), "--log-level", "debug")
	cmd.Env = append(os.Environ(), "HYBRIDPROXY_PASSWORD=sesame-1")
	proxy := rig.Serve(t, cmd)
	url := "postgres://postgres:sesame-1@" + proxy.Address + "/postgres?sslmode=disable"
	conn := rig.Connect(t, url)
	conn.Must("CREATE ROLE ann LOGIN PASSWORD 'sesame-2'")
	conn.Fails("42704", "ALTER ROLE absent PASSWORD 'sesame-3'")
	conn.Fails("42704", "DO $$BEGIN ALTER ROLE absent PASSWORD 'sesame-4'; END$$")
	require.NoError(t, rig.Login(rig.As(url, "ann", "sesame-2")))
	require.Error(t, rig.Login(rig.As(url, "ann", "sesame-5")))
	conn.Close()
	require.NoError(t, proxy.Process.Stop())
	require.Contains(t, proxy.Output(), "password authentication failed")
	require.NotContains(t, proxy.Output(), "sesame")

	for _, stray := range []string{"postgres://ann:sesame@127.0.0.1/db", "host=127.0.0.1 password='open sesame'"} {
		output, err := exec.CommandContext(t.Context(), rig.Program(t), "serve", stray).CombinedOutput()
		require.Error(t, err)
		require.True(t, strings.Contains(string(output), "unexpected argument") && !strings.Contains(string(output), "sesame"), "%s", output)
	}
}
