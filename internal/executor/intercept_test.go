package executor

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/planner"
)

func TestAPanicInPlanningIsTheStatementsError(t *testing.T) {
	parsed, err := planner.ParseOne("TABLE v", "")
	require.NoError(t, err)
	r := &run{session: &session{Executor: &Executor{}}}
	r.facts.Relations = map[catalog.Name]*catalog.Relation{{Relation: "v"}: {Name: "v", Definition: "SELECT 1"}}
	r.facts.Reach = func(string) catalog.Reach { panic("a fault") }
	refusal := r.makePlan(parsed).Refusal
	require.NotNil(t, refusal)
	require.Equal(t, "XX000", refusal.Code)
	require.Contains(t, refusal.Message, "a fault")
}
