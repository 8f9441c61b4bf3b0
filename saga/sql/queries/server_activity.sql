-- For each database, a text that changes when someone may have written there, and whether an outside writer has committed
-- to one of its Iceberg tables. A backend may count its rows seconds late, but always before it exits. Until then its
-- state shows that it has run something.
SELECT datname::text,
       concat_ws(' ', d.oid, pg_stat_get_db_tuples_inserted(d.oid), pg_stat_get_db_tuples_updated(d.oid),
                 pg_stat_get_db_tuples_deleted(d.oid), clients.changed_at),
       datname IN (SELECT hybrid_database FROM hybrid_catalog.iceberg_tables
                   WHERE hybrid_database IS NOT NULL AND (metadata_location <> hybrid_location OR outside_location IS NOT NULL))
FROM pg_database d LEFT JOIN (
    SELECT datid, max(state_change) AS changed_at FROM pg_stat_get_activity(NULL)
    WHERE backend_type = 'client backend' AND application_name <> 'hybridproxy' GROUP BY datid
) clients ON clients.datid = d.oid
