-- All that hybridproxy installs in a database, but for what it makes for each table.
WITH ours AS (SELECT oid FROM pg_namespace WHERE nspname IN ('hybrid', 'hybrid_session', 'hybrid_store', 'hybrid_catalog'))
SELECT format('%s %s %s', oid::regprocedure, proacl, md5(pg_get_functiondef(oid))) FROM pg_proc
WHERE pronamespace IN (TABLE ours) AND prokind <> 'a' AND proname !~ '_[0-9]+(_|$)'
UNION ALL
SELECT format('%s %s %s %s %s %s', oid::regclass, relacl, md5(pg_get_viewdef(oid)), pg_get_indexdef(oid),
              ARRAY(SELECT (attname, format_type(atttypid, atttypmod), attnotnull)::text FROM pg_attribute
                    WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attname),
              ARRAY(SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = c.oid ORDER BY 1))
FROM pg_class c WHERE relnamespace IN (TABLE ours) AND (relname !~ '_[0-9]+(_|$)' OR relname ^@ 'log_')
