package model

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"
)

// check explores every state of the model, and returns the verifier's report.
func check(t *testing.T, macros ...string) string {
	model, err := os.ReadFile("saga.pml")
	require.NoError(t, err)
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "saga.pml"), model, 0o600))
	var report []byte
	for _, words := range [][]string{
		append(append([]string{"spin", "-a"}, macros...), "saga.pml"),
		{"cc", "-w", "-DSAFETY", "-o", "pan", "pan.c"},
		{"./pan", "-m100000"},
	} {
		cmd := exec.CommandContext(t.Context(), words[0], words[1:]...)
		cmd.Dir = dir
		report, err = cmd.CombinedOutput()
		require.NoError(t, err, "%s\nscripts/test installs what this needs", report)
	}
	return string(report)
}

func TestModelHolds(t *testing.T) {
	report := check(t)
	require.Contains(t, report, "errors: 0")
	require.NotRegexp(t, "(?i)search not completed|depth too small", report)
	for _, process := range []string{"writer", "updater", "proxy"} {
		require.Regexp(t, `unreached in proctype `+process+`\n(.*"-end-"\n\s*\(1|\s*\(0) of`, report, "a step that never runs is not checked")
	}
	t.Log(regexp.MustCompile(`\d+ states, stored`).FindString(report))
}

func TestModelFailsWithoutEachSafeguard(t *testing.T) {
	for _, macro := range []string{"NO_FENCING", "NO_SNAPSHOT_CURSOR", "NO_RECHECK", "NO_GATE"} {
		t.Run(macro, func(t *testing.T) { require.Contains(t, check(t, "-D"+macro), "pan:1: assertion violated") })
	}
}
