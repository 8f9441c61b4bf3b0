-- Repairs the rows whose generated columns format 1 changed as it loaded them. Postgres lets no one store the old value
-- again, and clients have seen the new one, so the change goes into the log as an UPDATE's would.

-- A sum that is the same for the same rows in any order. The proxy makes it of the lake's.
CREATE OR REPLACE FUNCTION hybrid_store.hash_term(hash uuid) RETURNS bigint LANGUAGE sql IMMUTABLE
RETURN ('x' || left(hash::text, 8))::bit(32)::bigint;

-- What the sum of the lake's terms should be, modulo 2^32. It follows hybrid_store.begin_verifying.
CREATE OR REPLACE FUNCTION hybrid_store.expected_sum(table_id bigint) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    stubs regclass := to_regclass(format('hybrid_store.stubs_%s', table_id));
    total numeric;
BEGIN
    EXECUTE format($sql$
        SELECT coalesce(sum(term), 0) FROM (
            SELECT hybrid_store.hash_term(hybrid_store.hash(hybrid_store.image(head.*))) FROM ONLY %s head
            UNION ALL SELECT -copies * hybrid_store.hash_term(hybrid_store.hash(image)) FROM pg_temp.expected %s) terms (term)
    $sql$, (SELECT relid FROM hybrid_store.tables WHERE id = table_id),
        'UNION ALL SELECT hybrid_store.hash_term("hybrid hash") FROM ' || stubs) INTO total;
    RETURN (total % 4294967296 + 4294967296) % 4294967296;
END $$;
CALL hybrid_store.make_canonical('hybrid_store.expected_sum(bigint)');

-- Repairs the rows in pg_temp.recomputed, and returns how many there were. The caller keeps the table's ledger from moving.
CREATE OR REPLACE FUNCTION hybrid_store.repair(table_id bigint) RETURNS bigint LANGUAGE plpgsql SET xmloption = content AS $$
DECLARE
    t hybrid_store.tables := (SELECT t FROM hybrid_store.tables t WHERE id = table_id);
    shape integer := jsonb_array_length(t.shapes) - 1;
    columns text := (SELECT string_agg(quote_ident(attname), ', ') FROM pg_attribute
                     WHERE attrelid = t.relid AND attnum > 0 AND NOT attisdropped AND attgenerated = '');
    pair record;
    repaired bigint := 0;
BEGIN
    FOR pair IN TABLE pg_temp.recomputed LOOP
        IF pair.stub IS NOT NULL THEN  -- Its row was evicted again, under a hash that the lake never had.
            PERFORM hybrid_store.enter(table_id);
            EXECUTE format('DELETE FROM hybrid_store.stubs_%s WHERE ctid = $1', table_id) USING pair.stub;
            EXECUTE format($sql$
                INSERT INTO %1$s AS head %2$s OVERRIDING SYSTEM VALUE SELECT %3$s FROM hybrid_store.parse(NULL::%1$s, $1) parsed
                RETURNING hybrid_store.image(head.*)
            $sql$, t.relid, '(' || columns || ')', columns) INTO pair.own_image USING pair.lake_image;
        END IF;
        PERFORM hybrid_store.append(table_id, -1, shape, pair.lake_image), hybrid_store.append(table_id, 1, shape, pair.own_image);
        repaired := repaired + 1;
    END LOOP;
    RETURN repaired;
END $$;
CALL hybrid_store.make_generator('hybrid_store.repair(bigint)');
