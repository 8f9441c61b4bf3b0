package clients

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/conformance/internal/rig"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// A suiteSummary is what compliance_plugin.py writes.
type suiteSummary struct {
	Outcomes  map[string]struct{ Outcome, Detail string }
	Evictions int
}

func (s suiteSummary) counts() map[string]int {
	counts := map[string]int{}
	for _, test := range s.Outcomes {
		counts[test.Outcome]++
	}
	return counts
}

// TestSQLAlchemyCompliance runs SQLAlchemy's dialect compliance suite, or in a quick run its tests of UPDATE and DELETE.
func TestSQLAlchemyCompliance(t *testing.T) {
	t.Parallel()
	postgres, proxied := newStage(t, testenv.Database(t)).runComplianceSuite(), newProxiedStage(t, rig.Embedded).runComplianceSuite()
	t.Logf("on Postgres: %v; through the proxy, with %d evictions: %v", postgres.counts(), proxied.Evictions, proxied.counts())
	require.Greater(t, postgres.counts()["passed"], rig.Size(5, 1000))
	require.Positive(t, proxied.Evictions)

	for name, want := range postgres.Outcomes {
		if got := proxied.Outcomes[name]; want.Outcome == "passed" {
			assert.Equal(t, want.Outcome, got.Outcome, "%s\n%s", name, got.Detail)
		}
	}
}

func (s *stage) runComplianceSuite() (summary suiteSummary) {
	s.conn.Must("CREATE SCHEMA test_schema; CREATE SCHEMA test_schema_2")
	report := filepath.Join(s.dir, "report.json")
	s.dir = testenv.PythonSource(s.t, testdata("python/requirements.txt"), "sqlalchemy")
	// With PYTHONNOUSERSITE the suite tests the installed package, not the source beside it.
	s.env = append(s.env, "PYTHONNOUSERSITE=1", "REPORT="+report, fmt.Sprint("EVICT=", s.proxied))
	output, _ := s.command(s.python(), "-m", "pytest", "test/dialect/test_suite.py", "-k", rig.Size("SimpleUpdateDeleteTest", ""),
		"--dburi", "postgresql+psycopg://", "-p", "compliance_plugin", "-p", "no:cacheprovider", "--maxfail=0").CombinedOutput()
	text, err := os.ReadFile(report) // It lists the failures.
	require.NoError(s.t, err, "pytest printed:\n%s", output)
	require.NoError(s.t, json.Unmarshal(text, &summary))
	require.NotEmpty(s.t, summary.Outcomes, "pytest printed:\n%s", output)
	return summary
}
