package trino

// pinnedProperties are the session properties that go with every query. They override those of the coordinator's URL,
// because the right answer depends on them.
var pinnedProperties = map[string]string{
	// It overrides the client's zone. Scans take casts between timestamps with and without a zone to be in UTC.
	"time_zone_id": "UTC",
	// It would evaluate a division or a cast before a join, on rows that the join drops.
	"allow_unsafe_pushdown": "false",
	// It answers from the partitions that have files, whether or not all their rows have been deleted.
	"optimize_metadata_queries": "false",
	// Over an outer join with no equality and an empty inner side, it counts 0 for 1 (trinodb/trino#30989).
	"push_aggregation_through_outer_join": "false",
	// SPLIT_TO_SUBQUERIES, which the default may choose, loses the groups with a NULL key (trinodb/trino#29095).
	"distinct_aggregations_strategy": "MARK_DISTINCT",
	// A write whose commit is retried may add its rows twice (trinodb/trino#31246).
	"retry_policy": "NONE",
}
