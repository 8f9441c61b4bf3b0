-- This runs under the client's search_path, so every name is qualified.
SELECT pg_catalog.json_object_agg(attname, pg_catalog.json_build_object(
    'collation', CASE WHEN attcollation OPERATOR(pg_catalog.<>) ALL ('{0,100}') THEN attcollation::pg_catalog.regcollation END,
    'domain', CASE WHEN typtype OPERATOR(pg_catalog.=) 'd' THEN atttypid::pg_catalog.int8 END,
    'enum', CASE WHEN typtype OPERATOR(pg_catalog.=) 'e' THEN NOT EXISTS (
        SELECT FROM pg_catalog.pg_operator WHERE atttypid OPERATOR(pg_catalog.=) ANY (ARRAY[oprleft, oprright])
        UNION ALL SELECT FROM pg_catalog.pg_cast WHERE castsource OPERATOR(pg_catalog.=) atttypid) END))::pg_catalog.text
FROM pg_catalog.pg_attribute JOIN pg_catalog.pg_type t ON t.oid OPERATOR(pg_catalog.=) atttypid
WHERE attrelid OPERATOR(pg_catalog.=) $1::pg_catalog.regclass AND attnum OPERATOR(pg_catalog.>) 0
