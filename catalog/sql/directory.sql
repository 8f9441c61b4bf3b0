-- The hybrid tables, and the views that read them at any depth.
WITH RECURSIVE reaching (relid, table_id, cold) AS (
    SELECT t.relid::oid, t.id, cold.table_id IS NOT NULL
    FROM hybrid_store.tables t LEFT JOIN hybrid_store.cold_tables cold ON cold.table_id = t.id
    WHERE t.relid IS NOT NULL
    UNION
    SELECT r.ev_class, reaching.table_id, reaching.cold
    FROM reaching
    JOIN pg_depend d ON d.refclassid = 'pg_class'::regclass AND d.refobjid = reaching.relid
                    AND d.classid = 'pg_rewrite'::regclass
    JOIN pg_rewrite r ON r.oid = d.objid
)
SELECT c.relname, table_id, cold FROM reaching JOIN pg_class c ON c.oid = relid ORDER BY 1, 2
