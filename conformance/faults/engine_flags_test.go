package faults

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

func TestEngineLimitsThatCannotWorkAreRefused(t *testing.T) {
	t.Parallel()
	for flags, want := range map[string]string{
		"--engine-memory-mb=63":                         "at least 64 for each scan",
		"--engine-memory-mb=-1":                         "at least 64 for each scan",
		"--engine-memory-mb=255 --engine-concurrency=4": "at least 64 for each scan",
		"--engine-concurrency=-1":                       "--engine-concurrency must be from 1",
	} {
		args := append([]string{"serve", "--listen", "127.0.0.1:0", "--data-dir", t.TempDir()}, strings.Fields(flags)...)
		output, err := exec.CommandContext(t.Context(), rig.Program(t), args...).CombinedOutput()
		require.Error(t, err)
		require.Contains(t, string(output), want)
	}
}
