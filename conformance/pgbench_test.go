package conformance

import (
	"bytes"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

const pgbenchSums = `SELECT (SELECT sum(abalance) FROM pgbench_accounts), (SELECT sum(tbalance) FROM pgbench_tellers),
	(SELECT sum(bbalance) FROM pgbench_branches), (SELECT coalesce(sum(delta), 0) FROM pgbench_history)`

var pgbenchTables = []string{"pgbench_accounts", "pgbench_tellers", "pgbench_branches", "pgbench_history"}

func TestPgbench(t *testing.T) {
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		site, flags := rig.NewSite(t, engine), []string{"--hybrid-tables", "public.pgbench_*"}
		proxy := site.Start(t, flags...)
		rig.Run(t, testenv.Tool(t, "pgbench"), "-i", "-s", "2", proxy.URL("postgres"))
		client := rig.Connect(t, proxy.URL("postgres"))
		require.ElementsMatch(t, pgbenchTables, client.Must("SELECT table_name FROM hybrid.tables"))

		for _, mode := range []string{"simple", "extended", "prepared"} {
			run := startPgbench(t, proxy, mode, rig.Size("4", "20"))
			scanner := rig.Connect(t, proxy.URL("postgres", "hybrid.route=lake"))
			scans := 0
			for ; scans == 0 || !run.isOver(); scans++ {
				requireEqualSums(t, scanner)
			}
			<-run.over
			require.NoError(t, run.err, run.output.String())
			require.Contains(t, run.output.String(), "number of failed transactions: 0 ")
			t.Logf("%s: %d scans; %s", mode, scans, run.output.String()[strings.LastIndex(run.output.String(), "tps"):])
		}
		requireLakeMatchesPostgres(t, proxy)

		run, location := startPgbench(t, proxy, "simple", "600"), client.Location("pgbench_history")
		client.Await("SELECT metadata_location <> '%s' AND pending_changes > 0 FROM hybrid.tables WHERE table_name = 'pgbench_history'", location)
		proxy.Kill()
		<-run.over
		proxy = site.Start(t, flags...)
		requireEqualSums(t, rig.Connect(t, proxy.URL("postgres", "hybrid.route=lake")))
		requireLakeMatchesPostgres(t, proxy)
	})
}

type pgbenchRun struct {
	output bytes.Buffer
	err    error
	over   chan struct{}
}

func startPgbench(t *testing.T, proxy *rig.Proxy, mode, seconds string) *pgbenchRun {
	run := &pgbenchRun{over: make(chan struct{})}
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "pgbench"), "-n", "-c", "8", "-T", seconds, "-M", mode, proxy.URL("postgres"))
	cmd.Stdout, cmd.Stderr = &run.output, &run.output
	go func() {
		defer close(run.over)
		run.err = cmd.Run()
	}()
	t.Cleanup(func() { <-run.over })
	return run
}

func (r *pgbenchRun) isOver() bool {
	select {
	case <-r.over:
		return true
	default:
		return false
	}
}

func requireEqualSums(t *testing.T, scanner *rig.Conn) {
	sums := strings.Split(scanner.Value(pgbenchSums), "|")
	require.Equal(t, []string{sums[0], sums[0], sums[0], sums[0]}, sums)
}

func requireLakeMatchesPostgres(t *testing.T, proxy *rig.Proxy) {
	client, direct := rig.Connect(t, proxy.URL("postgres")), rig.Connect(t, proxy.Site.Postgres)
	client.Must("CALL hybrid.flush()")
	require.Empty(t, client.Must("TABLE hybrid.sagas"))
	for _, table := range pgbenchTables {
		rows, snapshots := rig.LakeRows(t, client, table)
		require.NotEmpty(t, rows)
		rig.RequireSameRows(t, direct.Must("TABLE "+table), rows, table)
		for _, summary := range withoutCompactions(snapshots) {
			require.Equal(t, proxy.Site.Trino != "", summary["trino_query_id"] != "", "%s: %v", table, summary)
		}
	}
}

// withoutCompactions returns the snapshots that change rows. The proxy commits a compaction itself under either writer.
func withoutCompactions(snapshots []map[string]string) []map[string]string {
	return slices.DeleteFunc(snapshots, func(summary map[string]string) bool {
		return summary["operation"] == "replace"
	})
}
