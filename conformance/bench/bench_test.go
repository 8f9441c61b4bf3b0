package bench

import (
	"encoding/xml"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/bench/load"
	"github.com/hybridproxy/hybridproxy/internal/bench/result"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// An output is what one run of the command left.
type output struct {
	*result.Run
	dir, file, report string
}

func bench(t *testing.T, words string, args ...string) output {
	out := output{dir: t.TempDir()}
	rig.Run(t, rig.Program(t), append(strings.Fields("bench --quick "+words), append(args, "--out", out.dir)...)...)
	report, err := os.ReadFile(filepath.Join(out.dir, "report.md"))
	require.NoError(t, err)
	out.report = string(report)
	if files, _ := filepath.Glob(filepath.Join(out.dir, "*.json")); len(files) > 0 {
		out.file = files[0]
		out.Run, err = result.Read(out.file)
		require.NoError(t, err)
	}
	return out
}

func TestQuickForm(t *testing.T) {
	// These need programs that take long to fetch or to start, or tables that take long to load.
	longOnly := map[string]bool{
		"insert-ducklake": true, "insert-trino": true, "tpch-trino": true, "tpcc-resident": true, "tpcc-evicted": true, "tpcb-evicted": true,
	}
	words := "floor group-commit contention cold balances insert lake-writers lake-commit load cold-key memory history " +
		"passthrough tpcb-resident tpch-embedded"
	flags := []string{"--versitygw", testenv.Versitygw(t)}
	if rig.Long() {
		var err error
		flags, err = testenv.BenchFlags(t.Context())
		require.NoError(t, err)
		words, longOnly = "all", nil
	}
	out := bench(t, words+" --profile", flags...)

	assert.Equal(t, "on", out.Postgres["fsync"])
	assert.Equal(t, "2000", out.Sizes["rows"])
	assert.Positive(t, out.Hardware.Cores)
	assert.Equal(t, rig.Long(), out.Gate != nil && out.Gate.Passed)
	require.Len(t, out.Measurements, 21-len(longOnly))
	for _, m := range out.Measurements {
		checkFigures(t, m)
		assert.Contains(t, out.report, "## "+m.Title+"\n")
	}
	require.Len(t, out.Targets, 14)
	for _, target := range out.Targets {
		assert.Contains(t, out.report, "| `"+target.Name+"` |")
		for _, f := range target.Findings {
			assert.Equal(t, longOnly[f.Measurement], f.Status == result.NotRun, "%+v", f)
			assert.Equal(t, !longOnly[f.Measurement], f.Ratio > 0, "%+v", f)
		}
	}
	for _, label := range []string{"simulated", "below the stated size", "on paper", "The knee", "too short to tell", "**undecided**"} {
		assert.Contains(t, out.report, label)
	}
	checkPlots(t, out)
	profile, err := os.ReadFile(filepath.Join(out.dir, "profiles", "insert-inserts-hybrid-1.pprof"))
	require.NoError(t, err)
	assert.Equal(t, "\x1f\x8b", string(profile[:2]), "a profile is gzipped")

	t.Run("a missing program is reported, and replaces no figures", func(t *testing.T) {
		second := bench(t, "passthrough insert-ducklake insert-trino tpcc-evicted --pgbouncer /none --python /none --go-tpc /none")
		for _, cure := range []string{"apt install pgbouncer", "pip install duckdb==1.5.5", "give --trino URL", "go install github.com/pingcap/go-tpc"} {
			assert.Contains(t, second.report, cure)
		}
		both := bench(t, "", second.file, out.file)
		assert.Nil(t, both.Run)
		assert.NotContains(t, both.report, "apt install pgbouncer")
		assert.Equal(t, !rig.Long(), strings.Contains(both.report, "give --trino URL"))
		checkPlots(t, both)
	})
}

// No measurement has come before it to make the lake's catalog.
func TestTrinoFirst(t *testing.T) {
	out := bench(t, "insert-trino", "--trino", testenv.Trino(t))
	require.Len(t, out.Measurements, 1)
	checkFigures(t, out.Measurements[0])
}

func checkFigures(t *testing.T, m *result.Measurement) {
	assert.Empty(t, m.NotRun+m.Failed, m.Name)
	assert.Contains(t, m.Reduced, "--repeats 1, not 3", m.Name)
	assert.NotEmpty(t, m.Groups, m.Name)
	for _, group := range m.Groups {
		assert.GreaterOrEqual(t, len(group.Cases), 2, "%s: %s", m.Name, group.Title)
		for _, c := range group.Cases {
			require.Len(t, c.Samples, 1)
			s, where := c.Samples[0], m.Name+": "+group.Title+": "+c.Name
			assert.Zero(t, s.Failures, "%s: %s", where, s.FirstError)
			assert.Positive(t, s.Seconds, where)
			assert.True(t, s.Operations+s.Unsent > 0 || len(s.Steps) == 22, where)
			if c.Name == result.LogCommits || c.Name == result.LakeCommits {
				assert.NotNil(t, s.Lag, where)
			}
			if s.Latency.Histogram != "" {
				decoded, err := load.Percentiles(c.Samples, []float64{50, 99, 99.9})
				require.NoError(t, err)
				assert.Equal(t, []float64{s.Latency.P50, s.Latency.P99, s.Latency.P999}, decoded, where)
			}
		}
	}
}

func checkPlots(t *testing.T, out output) {
	for _, name := range []string{"targets", "floor-3", "group-commit-1", "contention-5", "cold-1", "cold-2", "balances-1", "tpch-embedded-1"} {
		assert.Contains(t, out.report, "("+name+".svg)")
	}
	for _, link := range regexp.MustCompile(`\((\S+\.svg)\)`).FindAllStringSubmatch(out.report, -1) {
		text, err := os.ReadFile(filepath.Join(out.dir, link[1]))
		require.NoError(t, err)
		assert.NoError(t, xml.Unmarshal(text, new(struct{})), link[1])
		assert.NotRegexp(t, `NaN|Inf\b`, string(text), link[1])
		assert.Equal(t, link[1] != "contention-5.svg" && strings.HasPrefix(link[1], "contention"), strings.Contains(string(text), "separate rows"), link[1])
	}
}

func TestMistakesAreFoundBeforeAnythingRuns(t *testing.T) {
	for words, want := range map[string]string{
		"insert nonesuch":       `there is no experiment "nonesuch"`,
		"insert missing.json":   "missing.json: no such file",
		"insert --rows -5":      "--rows must be at least 10",
		"insert --writers 4,2":  "--writers must be in rising order",
		"insert --herd 0,2":     "--herd must be above zero",
		"insert --hot-share 10": "--hot-share from 0 to 1",
	} {
		cmd := exec.CommandContext(t.Context(), rig.Program(t), strings.Fields("bench "+words)...)
		cmd.Dir = t.TempDir()
		printed, err := cmd.CombinedOutput()
		assert.Error(t, err, words)
		assert.Contains(t, string(printed), want)
		assert.NoDirExists(t, filepath.Join(cmd.Dir, "bench-results"))
	}
}
