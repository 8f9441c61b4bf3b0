-- A namespace belongs to the database that its property names. Rows that are already right are not even locked.
WITH wanted AS (
    SELECT * FROM unnest($2::text[], $3::text[], $4::text[]) AS wanted (namespace, name, location)
), owned AS (
    SELECT namespace FROM hybrid_catalog.iceberg_namespace_properties
    WHERE catalog_name = 'hybrid' AND property_key = 'hybrid.database' AND property_value = $1
), dropped_tables AS (
    DELETE FROM hybrid_catalog.iceberg_tables
    WHERE hybrid_database = $1 AND (table_namespace, table_name) NOT IN (SELECT namespace, name FROM wanted)
), dropped_namespaces AS (
    DELETE FROM hybrid_catalog.iceberg_namespace_properties
    WHERE catalog_name = 'hybrid' AND namespace IN (TABLE owned EXCEPT SELECT namespace FROM wanted)
), added_namespaces AS (
    INSERT INTO hybrid_catalog.iceberg_namespace_properties
    SELECT 'hybrid', namespace, 'hybrid.database', $1 FROM (SELECT namespace FROM wanted EXCEPT TABLE owned) AS missing
    ON CONFLICT DO NOTHING
)
INSERT INTO hybrid_catalog.iceberg_tables AS stored
SELECT 'hybrid', namespace, name, location, NULL, 'TABLE', $1, location
FROM (
    TABLE wanted
    EXCEPT
    SELECT table_namespace, table_name, hybrid_location FROM hybrid_catalog.iceberg_tables WHERE hybrid_database = $1
) AS changed
ON CONFLICT (catalog_name, table_namespace, table_name) DO UPDATE
SET metadata_location = excluded.metadata_location, previous_metadata_location = stored.metadata_location,
    hybrid_database = $1, hybrid_location = excluded.hybrid_location,
    outside_location = coalesce(nullif(stored.metadata_location, stored.hybrid_location), stored.outside_location)
