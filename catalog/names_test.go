package catalog

import (
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestLakeNamesAreSafeAndDistinct(t *testing.T) {
	require.Equal(t, "order_line2", LakeName("order_line2"))
	names := rapid.StringOfN(rapid.RuneFrom([]rune(`aA_1 é"/.`)), 1, 4, -1)
	rapid.Check(t, func(t *rapid.T) {
		name := names.Draw(t, "name")
		require.Regexp(t, `^[a-z_][a-z0-9_]*$`, LakeName(name))
		for _, other := range []string{names.Draw(t, "other"), LakeName(name)} {
			require.Equal(t, name == other, LakeName(name) == LakeName(other))
		}
	})
}
