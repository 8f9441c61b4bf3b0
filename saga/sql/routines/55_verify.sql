-- A table is whole if its lake and the log's tail hold exactly its resident rows and its stubs' rows.

-- Starts the rows that the table should have with its tail, and returns its delta, whose base the proxy then adds.
CREATE OR REPLACE FUNCTION hybrid_store.begin_verifying(table_id bigint) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    t hybrid_store.tables;
    delta jsonb := hybrid_store.delta(table_id);
BEGIN
    SELECT * INTO STRICT t FROM hybrid_store.tables WHERE id = table_id AND relid IS NOT NULL;
    PERFORM hybrid_store.hold_head(t.relid);
    PERFORM hybrid_store.require_same_head(t);
    CREATE TEMPORARY TABLE expected (image text COLLATE "C", copies bigint) ON COMMIT DROP;
    INSERT INTO pg_temp.expected SELECT * FROM hybrid_store.changes(table_id, (delta -> 'rebuild')::boolean);
    PERFORM hybrid_store.require_whole_log();
    RETURN delta;
END $$;

-- Says how many rows of a query for (key, copies) have a surplus, and how many a lack, with a few keys of each.
CREATE OR REPLACE FUNCTION hybrid_store.mismatches(query text, surplus text, lack text) RETURNS SETOF text LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY EXECUTE format($sql$
        SELECT format('%%s: %%s, such as %%s', CASE WHEN over THEN $1 ELSE $2 END, sum(abs(copies)),
                      string_agg(left(key, 100), ', ' ORDER BY n) FILTER (WHERE n <= 3))
        FROM (SELECT *, copies > 0 AS over, row_number() OVER (PARTITION BY copies > 0 ORDER BY key) AS n
              FROM (%s) found (key, copies) WHERE copies <> 0) numbered
        GROUP BY over ORDER BY over DESC
    $sql$, query) USING surplus, lack;
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.differences(table_id bigint) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    t hybrid_store.tables := (SELECT t FROM hybrid_store.tables t WHERE id = table_id);
    cold hybrid_store.cold_tables := (SELECT c FROM hybrid_store.cold_tables c WHERE c.table_id = t.id);
    kept text := (SELECT string_agg(quote_ident(name), ', ') FROM unnest(hybrid_store.column_names(t.relid, cold.kept)) name);
    whole text := format('ONLY %s', t.relid);
    b hybrid_store.balances;
BEGIN
    EXECUTE format($sql$
        CREATE TEMPORARY TABLE absent ON COMMIT DROP AS
        SELECT image, sum(copies)::bigint AS copies
        FROM (TABLE pg_temp.expected UNION ALL SELECT hybrid_store.image(head.*), -1 FROM ONLY %s head) both_sides
        GROUP BY image HAVING sum(copies) <> 0
    $sql$, t.relid);
    RETURN QUERY SELECT hybrid_store.mismatches(
        format('SELECT image, copies FROM pg_temp.absent WHERE copies < 0 OR %L', cold.table_id IS NULL),
        'rows in the lake that Postgres lacks', 'resident rows that the lake lacks');
    -- Parsing runs a domain's checks, which are known to be safe only where there are stubs.
    IF cold.table_id IS NOT NULL THEN
        RETURN QUERY SELECT hybrid_store.mismatches(format($sql$
            SELECT key, sum(copies) FROM (
                SELECT (SELECT hybrid_store.image(ROW(%2$s)) FROM hybrid_store.parse(NULL::%1$s, absent.image) parsed),
                       hybrid_store.hash(image), copies FROM pg_temp.absent WHERE copies > 0
                UNION ALL SELECT hybrid_store.image(ROW(%2$s)), "hybrid hash", -1 FROM %3$s) sides (key, hash, copies)
            GROUP BY key, CASE WHEN NOT %4$L THEN hash END
        $sql$, t.relid, kept, cold.stubs, cold.unhashed), 'rows in the lake that have no stub', 'stubs whose row the lake lacks');
        whole := format($sql$(TABLE ONLY %1$s UNION ALL
            SELECT parsed.* FROM pg_temp.absent, generate_series(1, copies), hybrid_store.parse(NULL::%1$s, absent.image) parsed) whole$sql$, t.relid);
    END IF;
    FOR b IN SELECT * FROM hybrid_store.balances WHERE balances.table_id = t.id ORDER BY name LOOP
        RETURN QUERY SELECT hybrid_store.mismatches(
            format('SELECT format(''%%s by %%s'', ROW(%s), coalesce(nullif(abs(total), 0)::text, abs(amounts) || '' in its count'')),'
                   ' sign(coalesce(nullif(total, 0), amounts)) FROM (%s) net', hybrid_store.totals_key(b), hybrid_store.net_query(
                b, format('TABLE hybrid_store.totals_%s UNION ALL %s', b.id, hybrid_store.entries_query(t.relid, b, '-', whole)))),
            format('totals of balance "%s" that are too high', b.name), format('totals of balance "%s" that are too low', b.name));
    END LOOP;
END $$;
CALL hybrid_store.make_canonical('hybrid_store.differences(bigint)');
