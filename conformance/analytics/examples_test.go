package analytics

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
)

func TestExamples(t *testing.T) {
	setUp := rig.Checkout("examples/analytics/setup.sql")
	paths, err := filepath.Glob(filepath.Join(filepath.Dir(setUp), "*.sql"))
	require.NoError(t, err)
	require.Len(t, paths, 5)
	coldStudy(t, readFile(t, setUp)).eachEngine(t, func(r *reader) {
		for _, path := range paths {
			if path == setUp {
				continue
			}
			r.both("BEGIN")
			for _, step := range rig.ReadScript(r, path) {
				assert.NotEmpty(r, r.sameBy(onEngine, step.SQL).Rows(), step.SQL)
			}
			r.both("ROLLBACK")
		}
	})
}
