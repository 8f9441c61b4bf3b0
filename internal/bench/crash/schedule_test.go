package crash

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/crashpoint"
)

func TestASeedDecidesItsScheduleAndItsTransactions(t *testing.T) {
	draw := func(seed int) (schedule, []string) {
		var statements []string
		clerk := teller{script: newScript(seed, 1)}
		for range 50 {
			statements = append(statements, clerk.next().statements...)
		}
		return newSchedule(seed, 2, false), statements
	}
	for seed := 1; seed <= 20; seed++ {
		plan, statements := draw(seed)
		samePlan, sameStatements := draw(seed)
		require.Equal(t, plan, samePlan)
		require.Equal(t, statements, sameStatements)
		_, others := draw(seed + 1)
		require.NotEqual(t, statements, others)
	}
}

func TestTheUsualSeedsReachEveryPoint(t *testing.T) {
	for _, trino := range []bool{false, true} {
		planned := map[crashpoint.Point]bool{}
		for seed := 1; seed <= 14; seed++ {
			for _, c := range newSchedule(seed, 2, trino).crashes {
				planned[c.name()] = true
			}
		}
		for _, target := range targetsOn(trino) {
			require.True(t, planned[target.point], target.point)
		}
	}
}
