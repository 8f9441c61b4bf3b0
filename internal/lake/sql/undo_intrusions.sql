UPDATE hybrid_catalog.iceberg_tables t SET metadata_location = hybrid_location, outside_location = NULL
FROM (SELECT table_namespace, table_name, coalesce(nullif(metadata_location, hybrid_location), outside_location) AS location
      FROM hybrid_catalog.iceberg_tables
      WHERE hybrid_database = $1 AND (metadata_location <> hybrid_location OR outside_location IS NOT NULL)
      FOR UPDATE SKIP LOCKED) intruded
WHERE t.hybrid_database = $1 AND (t.table_namespace, t.table_name) = (intruded.table_namespace, intruded.table_name)
RETURNING t.table_namespace, t.table_name, intruded.location
