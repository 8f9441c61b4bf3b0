package crash

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	gate "github.com/hybridproxy/hybridproxy/internal/bench/crash"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// run returns the gate's result, and its lines of progress.
func run(t *testing.T, passes bool, words string, args ...string) (result gate.Result, progress string) {
	var printed bytes.Buffer
	cmd := exec.CommandContext(t.Context(), rig.Program(t), append(strings.Fields("bench crash --json "+words), args...)...)
	cmd.Stderr = &printed
	output, err := cmd.Output()
	require.Equal(t, passes, err == nil, "%s", &printed)
	require.NoError(t, json.Unmarshal(output, &result), "%s", &printed)
	return result, printed.String()
}

func TestGate(t *testing.T) {
	rig.EachEngine(t, func(t *testing.T, engine rig.Engine) {
		seeds, flags := rig.Size(3, 500), []string{"--parallel", fmt.Sprint(rig.Size(1, 4))}
		if engine == rig.Trino {
			site := rig.NewSite(t, engine)
			seeds, flags = rig.Size(1, 50), []string{"--postgres", site.Postgres, "--warehouse", site.Warehouse, "--trino", site.Trino}
		}
		result, _ := run(t, true, fmt.Sprint("--seeds ", seeds), flags...)
		t.Log("\n", result)
		require.Equal(t, string(engine), result.Engine)
		require.Empty(t, result.Violations)
		require.GreaterOrEqual(t, result.Kills, 2*seeds)
		require.Positive(t, result.Transactions.AcknowledgedInLake)
	})
}

func TestTheOracleCatchesWhatIsPlanted(t *testing.T) {
	plants := map[string]gate.Kind{"lost": gate.Lost, "duplicate": gate.Duplicate, "torn": gate.Torn, "early": gate.Lost}
	result, progress := run(t, false, "--seeds 1 --crashes 1 --plant lost,duplicate,torn,early")
	for plant, kind := range plants {
		var witnesses []string
		for _, violation := range result.Violations {
			if violation.Kind == kind && strings.Contains(violation.Detail, "planted "+plant) {
				witnesses = append(witnesses, violation.Witness)
			}
		}
		want := []string{"the Iceberg reader", "the engine"}
		if plant == "early" {
			want = []string{"the Iceberg reader at the acknowledgement", "the Iceberg reader before recovery"}
		}
		require.Subset(t, witnesses, want, "%s\n%s", plant, progress)
	}
}
