package trino

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/laketest"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestAnswersHoldWhateverTheURLAndTheServerSet(t *testing.T) {
	// The server's own default has push_aggregation_through_outer_join on.
	const contrary = "?session_properties=time_zone_id:Asia/Tokyo;allow_unsafe_pushdown:true;optimize_metadata_queries:true;" +
		"distinct_aggregations_strategy:SPLIT_TO_SUBQUERIES;retry_policy:QUERY"
	client, err := Open(t.Context(), laketest.Open(t, lake.Config{}), testenv.Trino(t)+contrary)
	require.NoError(t, err)
	defer func() { require.NoError(t, client.Close()) }()
	for _, c := range []struct{ query, want string }{
		{"SELECT to_unixtime(CAST(TIMESTAMP '1970-01-01 00:00:01' AS TIMESTAMP WITH TIME ZONE))", "[1]"},
		{"SELECT count(*) FROM (SELECT * FROM UNNEST(ARRAY[0, 1])) a (x) JOIN (SELECT * FROM UNNEST(ARRAY[1])) b (y) ON x = y WHERE 1 / x > 0", "[1]"},
		{"SELECT count(*) FROM (VALUES 1) a LEFT JOIN (SELECT * FROM UNNEST(ARRAY[1]) u (y) WHERE y > 5) b ON true", "[1]"},
		{"SHOW SESSION LIKE 'distinct_aggregations_strategy'", "[distinct_aggregations_strategy MARK_DISTINCT "},
		{"SHOW SESSION LIKE 'optimize_metadata_queries'", "[optimize_metadata_queries false "},
	} {
		var got string
		require.NoError(t, client.Query(t.Context(), c.query, func(values []any) error {
			got += fmt.Sprint(values)
			return nil
		}), c.query)
		assert.Contains(t, got, c.want, c.query)
	}
}
