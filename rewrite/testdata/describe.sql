-- The tables of a test's database that are to be hybrid, as catalog.Table reads them.
SELECT json_build_object(
    'id', c.oid::int8, 'schema', 'public', 'name', c.relname,
    'key', (SELECT array_agg(k - 1) FROM pg_constraint, unnest(conkey) k WHERE conrelid = c.oid AND contype = 'p'),
    'columns', (
        SELECT json_agg(json_build_object(
            'name', attname,
            'type', json_build_object('oid', atttypid::int8, 'modifier', atttypmod),
            'collation', CASE
                WHEN NOT collisdeterministic THEN 'inexact'
                WHEN collprovider = 'i' THEN 'equates'
                WHEN attcollation <> 0 THEN 'orders'
            END) ORDER BY attnum)
        FROM pg_attribute LEFT JOIN pg_collation ON pg_collation.oid = attcollation
        WHERE attrelid = c.oid AND attnum > 0))
FROM pg_class c
WHERE relnamespace = 'public'::regnamespace AND relkind = 'r' AND relname NOT LIKE 'plain%'
