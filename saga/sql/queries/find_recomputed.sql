-- Under format 1, loading a row computed its generated columns again and did not log the result. This pairs each such row
-- of the lake with what Postgres has in its place: another image, or a stub. It follows hybrid_store.differences, and
-- uses only what format 1 has, so that it can run before an upgrade. The table's ID is in hybrid.verified.
SET LOCAL DateStyle = 'ISO, MDY'; SET LOCAL TimeZone = 'UTC'; SET LOCAL IntervalStyle = postgres; SET LOCAL extra_float_digits = 1;
SET LOCAL bytea_output = hex; SET LOCAL lc_monetary = 'C'; SET LOCAL xmloption = content; SET LOCAL array_nulls = on;
CREATE TEMPORARY TABLE recomputed (lake_image text, own_image text, stub tid) ON COMMIT DROP;
DO $$
DECLARE
    t hybrid_store.tables := (SELECT t FROM hybrid_store.tables t WHERE id = current_setting('hybrid.verified')::bigint);
    cold hybrid_store.cold_tables := (SELECT c FROM hybrid_store.cold_tables c WHERE table_id = t.id);
    written record;  -- the columns that are not generated
BEGIN
    SELECT string_agg(quote_ident(attname), ', ') FILTER (WHERE attgenerated = '') AS every,
           string_agg(quote_ident(attname), ', ') FILTER (WHERE attgenerated = '' AND attnum = ANY (cold.kept)) AS kept
    INTO written FROM pg_attribute WHERE attrelid = t.relid AND attnum > 0 AND NOT attisdropped HAVING bool_or(attgenerated <> '');
    -- Parsing runs a domain's checks, which are known to be safe only in a table that may be evicted.
    IF NOT FOUND OR hybrid_store.why_resident(t.relid) IS NOT NULL THEN
        RETURN;
    END IF;
    EXECUTE format($sql$
        WITH stubs (stub, hash, key) AS (%4$s),
        missing AS (SELECT image, hybrid_store.hash(image) AS hash, row_number() OVER (PARTITION BY image) AS copy
                    FROM pg_temp.absent, generate_series(1, copies)),
        unmatched AS (
            SELECT image, stub, key FROM missing
            FULL JOIN (SELECT *, row_number() OVER (PARTITION BY hash) AS copy FROM stubs WHERE hash IS NOT NULL) numbered USING (hash, copy)
            WHERE image IS NULL OR stub IS NULL),
        sides AS (
            SELECT *, row_number() OVER (PARTITION BY in_lake, written) AS copy FROM (
                SELECT in_lake, image, (SELECT hybrid_store.image(ROW(%2$s)) FROM hybrid_store.parse(NULL::%1$s, odd.image) parsed) AS written,
                       (SELECT hybrid_store.image(ROW(%3$s)) FROM hybrid_store.parse(NULL::%1$s, odd.image) parsed) AS key
                FROM (SELECT true, image FROM unmatched WHERE image IS NOT NULL
                      UNION ALL SELECT false, image FROM pg_temp.absent, generate_series(1, -copies)) odd (in_lake, image)) parsed),
        paired AS (
            SELECT lake.image, lake.key, own.image AS own_image, row_number() OVER (PARTITION BY lake.key, own.image IS NULL) AS copy
            FROM sides lake LEFT JOIN sides own ON NOT own.in_lake AND (own.written, own.copy) = (lake.written, lake.copy) WHERE lake.in_lake)
        INSERT INTO pg_temp.recomputed
        SELECT image, own_image, stub FROM paired
        LEFT JOIN (SELECT stub, key, row_number() OVER (PARTITION BY key) AS copy FROM unmatched WHERE stub IS NOT NULL) orphans
               ON own_image IS NULL AND (orphans.key, orphans.copy) = (paired.key, paired.copy)
        WHERE own_image IS NOT NULL OR stub IS NOT NULL
    $sql$, t.relid, written.every, written.kept,
        CASE WHEN cold.stubs IS NULL THEN 'SELECT NULL::tid, NULL::uuid, NULL WHERE false'
             ELSE format('SELECT ctid, "hybrid hash", hybrid_store.image(ROW(%s)) FROM %s', written.kept, cold.stubs) END);
END $$
