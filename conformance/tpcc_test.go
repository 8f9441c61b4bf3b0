package conformance

import (
	"net/url"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestTPCC(t *testing.T) {
	// The smallest database is half a million rows, which is too many for a quick run.
	for _, foreignKeys := range rig.Size(nil, []string{"--use-fk=false", "--use-fk=true"}) {
		t.Run(foreignKeys[2:], func(t *testing.T) {
			rig.EachEngine(t, func(t *testing.T, engine rig.Engine) { runTPCC(t, engine, foreignKeys) })
		})
	}
}

func runTPCC(t *testing.T, engine rig.Engine, foreignKeys string) {
	proxy := rig.NewSite(t, engine).Start(t, "--hybrid-tables", "public.*")
	address, err := url.Parse(proxy.URL("postgres"))
	require.NoError(t, err)
	password, _ := address.User.Password()
	// It exits with 0 after most errors, so its output is the verdict.
	tpcc := func(args ...string) string {
		output := rig.Run(t, testenv.GoTPC(t), append([]string{
			"tpcc", "-d", "postgres", "-H", address.Hostname(), "-P", address.Port(), "-U", "postgres", "-p", password, "-D", "postgres",
			"--conn-params", "sslmode=disable", "--warehouses", "1",
		}, args...)...)
		require.NotRegexp(t, `(?i)fail|_ERR|error|panic`, output)
		return output
	}
	// With more threads its loader inserts children before their parents, on plain Postgres too.
	require.Contains(t, tpcc("prepare", "--threads", "1", foreignKeys), "Finished")
	c := rig.Connect(t, address.String())
	c.Must("CALL hybrid.evict()")
	require.Equal(t, "9|0", c.Value("SELECT count(*), sum(resident_rows) FROM hybrid.tables"))

	report := tpcc("run", "--threads", "4", "--time", "20s")
	for _, transaction := range []string{"NEW_ORDER", "PAYMENT", "DELIVERY", "ORDER_STATUS", "STOCK_LEVEL"} {
		require.Contains(t, report, "[Summary] "+transaction)
	}
	t.Logf("%s", regexp.MustCompile(`tpmC.*`).FindString(report))
	require.Contains(t, tpcc("check"), "Finished")
	c.Must("CALL hybrid.evict()")
	require.Contains(t, tpcc("check"), "Finished")
}
