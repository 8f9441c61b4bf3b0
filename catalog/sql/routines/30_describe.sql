CREATE OR REPLACE FUNCTION hybrid_store.base_type(INOUT type oid, INOUT modifier integer) LANGUAGE sql STABLE AS $$
    WITH RECURSIVE chain (type, modifier, depth) AS (
        SELECT $1, $2, 0
        UNION ALL
        SELECT t.typbasetype, t.typtypmod, depth + 1 FROM chain JOIN pg_type t ON t.oid = type AND t.typtype = 'd'
    )
    SELECT type, modifier FROM chain ORDER BY depth DESC LIMIT 1
$$;

-- Every type that a value in the table is made of.
CREATE OR REPLACE FUNCTION hybrid_store.types_in(relid regclass) RETURNS SETOF pg_type LANGUAGE sql STABLE AS $$
    WITH RECURSIVE used (type) AS (
        SELECT atttypid FROM pg_attribute WHERE attrelid = relid AND attnum > 0 AND NOT attisdropped
        UNION
        SELECT part FROM used JOIN pg_type t ON t.oid = type, LATERAL (
            SELECT t.typbasetype UNION ALL SELECT t.typelem
            UNION ALL SELECT rngsubtype FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)
            UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0
        ) parts (part)
        WHERE part <> 0
    )
    SELECT * FROM pg_type WHERE oid = ANY (ARRAY(TABLE used))
$$;

-- What the images of user-defined types depend on. While all of these stay true, old images stay right.
-- Each begins with its type.
CREATE OR REPLACE FUNCTION hybrid_store.type_facts(relid regclass) RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT coalesce(array_agg(fact), '{}') FROM hybrid_store.types_in(relid) t, LATERAL (
        SELECT format('%s has %s as %L', t.oid, e.oid, e.enumlabel) FROM pg_enum e WHERE e.enumtypid = t.oid
        UNION ALL
        SELECT format('%s has %s', t.oid, array_agg(ARRAY[attnum, atttypid::bigint, atttypmod] ORDER BY attnum))
        FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0 HAVING count(*) > 0
    ) facts (fact)
$$;

-- How far comparing UTF-8 bytes agrees with a collation. C.UTF-8 is tried, since old C libraries misorder it.
CREATE OR REPLACE FUNCTION hybrid_store.collation_class(collation_id oid) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE
        WHEN NOT c.collisdeterministic OR getdatabaseencoding() = 'SQL_ASCII' THEN 'inexact'
        WHEN getdatabaseencoding() <> 'UTF8' THEN 'equates'
        WHEN c.collprovider = 'b' OR (c.collprovider = 'c' AND c.collcollate IN ('C', 'POSIX')) THEN 'orders'
        WHEN c.collprovider <> 'd' THEN 'equates'
        WHEN d.datlocprovider = 'b' OR (d.datlocprovider = 'c' AND d.datcollate IN ('C', 'POSIX')) THEN 'orders'
        WHEN d.datlocprovider = 'c' AND d.datcollate ~* '^C\.utf-?8$' AND (
            SELECT array_agg(point ORDER BY chr(point)) = array_agg(point ORDER BY point)
            FROM unnest('{32, 90, 95, 97, 122, 233, 256, 888, 55295, 57344, 65533, 65536, 131072}'::integer[]) point
        ) THEN 'orders'
        ELSE 'equates'
    END
    FROM pg_collation c, pg_database d WHERE c.oid = collation_id AND d.datname = current_database()
$$;

CREATE OR REPLACE FUNCTION hybrid_store.columns(relid regclass) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT jsonb_agg(jsonb_build_object(
               'number', attnum, 'name', attname, 'collation', hybrid_store.collation_class(attcollation),
               'type', jsonb_build_object('oid', base.type::bigint, 'modifier', base.modifier)) ORDER BY attnum)
    FROM pg_attribute, hybrid_store.base_type(atttypid, atttypmod) base
    WHERE attrelid = relid AND attnum > 0 AND NOT attisdropped
$$;

-- Column numbers as positions in a row image, which has no gaps for dropped columns.
CREATE OR REPLACE FUNCTION hybrid_store.positions(columns jsonb, numbers smallint[]) RETURNS jsonb
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN (SELECT coalesce(jsonb_agg(c.position - 1 ORDER BY n.position), '[]')
            FROM unnest(numbers) WITH ORDINALITY n (number, position)
            JOIN jsonb_array_elements(columns) WITH ORDINALITY c (value, position)
              ON (c.value -> 'number')::smallint = n.number);
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.column_names(relid regclass, numbers smallint[]) RETURNS name[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN ARRAY(SELECT attname FROM unnest(numbers) WITH ORDINALITY n (number, position)
                 JOIN pg_attribute ON attrelid = relid AND attnum = number AND NOT attisdropped ORDER BY position);
END $$;

-- A column's base type and collation, as a table that copies its values declares them.
CREATE OR REPLACE FUNCTION hybrid_store.declaration(relid regclass, number smallint) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT format_type(base.type, base.modifier) || coalesce(' COLLATE ' || nullif(attcollation, 0)::regcollation, '')
    FROM pg_attribute, hybrid_store.base_type(atttypid, atttypmod) base WHERE attrelid = relid AND attnum = number
$$;

CREATE OR REPLACE FUNCTION hybrid_store.primary_key(relid regclass) RETURNS smallint[] LANGUAGE sql STABLE AS $$
    SELECT conkey FROM pg_constraint WHERE conrelid = relid AND contype = 'p'
$$;

CREATE OR REPLACE FUNCTION hybrid_store.transforms(transform text, type oid) RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN type = ANY (CASE
    WHEN transform = 'identity' THEN '{boolean, smallint, integer, bigint, text, varchar, date}'
    WHEN transform ^@ 'bucket[' THEN '{smallint, integer, bigint, text, varchar, uuid}'
    WHEN transform = 'hour' THEN '{timestamp, timestamptz}'
    ELSE '{date, timestamp, timestamptz}'
END::regtype[]);

-- The fields of a sort order or a partitioning, less those whose column is gone or, if typed, no longer suits them.
CREATE OR REPLACE FUNCTION hybrid_store.arrangement(t hybrid_store.tables, fields jsonb, typed boolean)
RETURNS TABLE (place bigint, "column" bigint, name text, transform text) LANGUAGE sql IMMUTABLE AS $$
    SELECT f.place, c.place - 1, c.value ->> 'name', f.value ->> 'transform'
    FROM jsonb_array_elements(fields) WITH ORDINALITY f (value, place)
    JOIN jsonb_array_elements(t.columns) WITH ORDINALITY c (value, place) ON c.value -> 'number' = f.value -> 'number'
    WHERE NOT typed OR hybrid_store.transforms(f.value ->> 'transform', (c.value #>> '{type,oid}')::oid)
$$;

-- A catalog.Table.
CREATE OR REPLACE FUNCTION hybrid_store.describe(t hybrid_store.tables) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT jsonb_build_object(
                'id', t.id, 'database', current_database(), 'schema', n.nspname, 'name', c.relname, 'columns', t.columns,
                'key', hybrid_store.positions(t.columns, t.key),
                'sort_by', (SELECT jsonb_agg("column" ORDER BY place) FROM hybrid_store.arrangement(t, t.sort_by, false)),
                'partition_by', (SELECT jsonb_agg(a ORDER BY place) FROM hybrid_store.arrangement(t, t.partition_by, true) a))
            FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = t.relid);
END $$;
