-- All that hybridproxy installs in a database and makes for each table. OIDs, which two databases do not share, are left out.
WITH ours AS (SELECT oid FROM pg_namespace WHERE nspname IN ('hybrid', 'hybrid_session', 'hybrid_store', 'hybrid_catalog'))
SELECT regexp_replace(definition, '[0-9]{5,}', 'OID', 'g') FROM (
    SELECT format('%s %s %s', oid::regprocedure, coalesce(proacl, acldefault('f', proowner)), pg_get_functiondef(oid)) FROM pg_proc
    WHERE pronamespace IN (TABLE ours) AND prokind <> 'a'
    UNION ALL
    SELECT format('%s %s %s %s %s %s %s', oid::regclass, relacl, relreplident, md5(pg_get_viewdef(oid)), pg_get_indexdef(oid),
                  ARRAY(SELECT (attname, format_type(atttypid, atttypmod), attnotnull)::text FROM pg_attribute
                        WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attname),
                  ARRAY(SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = c.oid ORDER BY 1))
    FROM pg_class c WHERE relnamespace IN (TABLE ours)
    UNION ALL
    SELECT format('%s %s', pg_get_triggerdef(oid), tgenabled) FROM pg_trigger WHERE NOT tgisinternal
) installed (definition)
