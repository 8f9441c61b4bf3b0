-- A bulk load's sieve picks out, set-wise, the rows that are sure to be good, and takes them straight to the lake.
-- It gives every other row a code: a SQLSTATE, or '' for one that Postgres must judge by inserting it.

-- NULL if a load may go past the table's head.
CREATE OR REPLACE FUNCTION hybrid_store.why_through_head(t hybrid_store.tables) RETURNS text LANGUAGE sql AS $$
    SELECT CASE
        WHEN t.resident_rows < 0 THEN 'its resident_rows is -1'
        WHEN current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN 'the transaction is above READ COMMITTED'
        WHEN EXISTS (SELECT FROM hybrid_store.log WHERE table_id = t.id AND xid = pg_current_xact_id_if_assigned())
            THEN 'this transaction has already changed it'
        WHEN EXISTS (SELECT FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
                     WHERE tgrelid = t.relid AND tgtype & 4 = 4 AND NOT tgisinternal AND tgenabled <> 'D'
                       AND pronamespace <> 'hybrid_store'::regnamespace)
            THEN 'it has an INSERT trigger'
        WHEN EXISTS (SELECT indexrelid FROM pg_index WHERE indrelid = t.relid EXCEPT SELECT indexrelid FROM hybrid_store.probed_indexes(t.relid))
            THEN 'it has an index that is neither a B-tree nor a hash'
        WHEN NOT hybrid_store.caller_sees_all_rows(t.relid) THEN 'it has row-level security'
        WHEN NOT has_table_privilege(hybrid_store.caller(), t.relid, 'INSERT') THEN 'its owner lacks the INSERT privilege'
        WHEN EXISTS (SELECT FROM pg_attribute WHERE attrelid = t.relid AND attname IN ('hybrid number', 'hybrid code', 'hybrid constraint'))
            THEN 'one of its columns is named like one that the load adds'
        ELSE coalesce(hybrid_store.why_resident(t.relid), hybrid_store.why_not_evicting(t.relid))
    END
$$;

-- Gives the table its stubs, and returns NULL, or else says why the rows must go through the head.
CREATE OR REPLACE FUNCTION hybrid_session.prepare_sieve(relation regclass) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    t hybrid_store.tables := hybrid_store.owned_table(relation);
    reason text := hybrid_store.why_through_head(t);
BEGIN
    PERFORM hybrid_store.refuse_elsewhere('');
    IF reason IS NULL AND EXISTS (SELECT FROM pg_locks k WHERE pid = pg_backend_pid() AND k.relation = t.relid) THEN
        reason := 'this transaction has already used it';
    END IF;
    RETURN coalesce(reason, (SELECT hybrid_store.ask('prepare_load', to_json(t.id))));
END $$;

-- The owner can call the steps in any order, so each makes sure that open_sieve's locks and findings still hold.
CREATE OR REPLACE FUNCTION hybrid_store.sieved_table(relation regclass) RETURNS hybrid_store.tables LANGUAGE plpgsql AS $$
DECLARE
    t hybrid_store.tables := hybrid_store.owned_table(relation);
BEGIN
    IF hybrid_store.why_through_head(t) IS NOT NULL
       OR NOT EXISTS (SELECT FROM hybrid_store.cold_tables c JOIN hybrid_store.ledger l USING (table_id)
                      WHERE table_id = t.id AND guarded
                        AND NOT EXISTS (SELECT FROM hybrid_store.pending(t.id, l.cursor)))
       OR NOT EXISTS (SELECT FROM pg_class WHERE oid = to_regclass(format('pg_temp."hybrid sieve %s"', t.id))
                        AND relowner = quote_ident(current_user)::regrole AND relkind = 'r' AND relacl IS NULL) THEN
        RAISE serialization_failure USING MESSAGE = format('could not serialize access: table %s was changed during the load', relation);
    END IF;
    RETURN t;
END $$;

-- From here on the table and its parents take no other writer, and the lake has all of the table.
CREATE OR REPLACE FUNCTION hybrid_session.open_sieve(relation regclass) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET session_replication_role = replica SET hybrid.internal = 'on' AS $$
DECLARE
    t hybrid_store.tables := hybrid_store.owned_table(relation);
BEGIN
    PERFORM hybrid_store.enter(t.id), pg_advisory_xact_lock_shared(hybrid_store.writing_lock(t.id));
    -- All in one order and mode, so that two loads cannot deadlock.
    PERFORM hybrid_store.hold_head(relid, 'SHARE ROW EXCLUSIVE')
    FROM (SELECT relation::oid UNION SELECT confrelid FROM pg_constraint WHERE conrelid = relation AND contype = 'f' ORDER BY 1) locked (relid);
    PERFORM hybrid_store.ask('flush', json_build_array(t.id));
    EXECUTE format($sql$
        CREATE TEMPORARY TABLE "hybrid sieve %1$s" (LIKE %2$s INCLUDING CONSTRAINTS INCLUDING GENERATED,
            "hybrid number" bigint, "hybrid code" text, "hybrid constraint" name) USING heap ON COMMIT DROP
    $sql$, t.id, relation);
END $$;

CREATE OR REPLACE FUNCTION hybrid_session.fill_sieve(rows anyarray, numbers bigint[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET work_mem = '64MB' AS $$
DECLARE
    t hybrid_store.tables := hybrid_store.sieved_table((SELECT typrelid FROM pg_type WHERE typarray = pg_typeof(rows)));
BEGIN
    -- Unnesting in FROM takes a row apart once, whereas each (fields).name would walk it from its start.
    EXECUTE (SELECT format('INSERT INTO pg_temp."hybrid sieve %1$s" (%2$s "hybrid number") SELECT %2$s "hybrid number" FROM unnest($1, $2) given (%3$s "hybrid number")',
                           t.id, string_agg(name, '' ORDER BY attnum) FILTER (WHERE attgenerated = ''), string_agg(name, '' ORDER BY attnum))
             FROM pg_attribute, format('%I, ', attname) name WHERE attrelid = t.relid AND attnum > 0 AND NOT attisdropped)
    USING rows, numbers;
END $$;

-- Gives a code to the rows that have the code "was", and whose numbers a query selects. Returns whether there were any.
CREATE OR REPLACE FUNCTION hybrid_store.sift(sieve text, was text, query text, code text, violated name) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    sifted bigint;
BEGIN
    -- Most find nothing, and the UPDATE would read the whole sieve once more to learn that.
    EXECUTE format('SELECT count(*) FROM (%s) found', query) INTO sifted;
    IF sifted > 0 THEN
        EXECUTE format($sql$
            UPDATE %s SET "hybrid code" = $1, "hybrid constraint" = $2 WHERE "hybrid code" IS NOT DISTINCT FROM $3 AND "hybrid number" IN (%s)
        $sql$, sieve, query) USING code, violated, was;
        GET DIAGNOSTICS sifted = ROW_COUNT;
    END IF;
    RETURN sifted > 0;
END $$;

-- A query for the number of each row in "candidates" that clashes in a unique index with one in "others", and that
-- row's "extra".
CREATE OR REPLACE FUNCTION hybrid_store.clashes_query(i pg_index, candidates text, others text, extra text DEFAULT 'NULL') RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT format('SELECT number, extra FROM (SELECT "hybrid number" AS number, %1$s FROM %2$s WHERE %4$s) candidate
                   JOIN (SELECT %6$s AS extra, %1$s FROM %3$s WHERE %4$s) other ON %5$s',
                  string_agg(format('%s AS k%s', part, k), ', '), candidates, others, coalesce(pg_get_expr(i.indpred, i.indrelid), 'true'),
                  string_agg(format(CASE WHEN i.indnullsnotdistinct THEN 'ARRAY[ROW(candidate.k%1$s)] = ARRAY[ROW(other.k%1$s)]'
                                         ELSE 'candidate.k%1$s %2$s other.k%1$s' END, k, equals), ' AND '), extra)
    FROM hybrid_store.key_parts(i)
$$;

-- A query for the rows that are not the first with their key.
CREATE OR REPLACE FUNCTION hybrid_store.twins_query(i pg_index, rows text) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format($sql$
        SELECT number FROM (SELECT "hybrid number" AS number, row_number() OVER (PARTITION BY %1$s ORDER BY "hybrid number") AS place
                            FROM %2$s WHERE %3$s AND (%4$L OR num_nulls(%1$s) = 0)) placed WHERE place > 1
    $sql$, string_agg(part, ', '), rows, coalesce(pg_get_expr(i.indpred, i.indrelid), 'true'), i.indnullsnotdistinct)
    FROM hybrid_store.key_parts(i)
$$;

-- A query for the rows whose parent is nowhere in the parent table, nor in "also".
CREATE OR REPLACE FUNCTION hybrid_store.orphans_query(fk pg_constraint, rows text, also text) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format('SELECT "hybrid number" FROM (TABLE %s) child WHERE %s %s', rows, hybrid_store.needs_parent(fk, 'child'),
                  string_agg(format('AND NOT EXISTS (SELECT FROM (TABLE %s) parent WHERE %s)', source, hybrid_store.is_parent(fk, 'parent', 'child')), ' '))
    FROM (VALUES ('ONLY ' || fk.confrelid::regclass), (also),
                 ((SELECT stubs::text FROM hybrid_store.cold_tables JOIN hybrid_store.tables ON id = table_id WHERE relid = fk.confrelid))) sources (source)
    WHERE source IS NOT NULL
$$;

-- A query for the rows that take from a total which the rows, all told, would overdraw.
CREATE OR REPLACE FUNCTION hybrid_store.overdrafts_query(relid regclass, b hybrid_store.balances, rows text) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT format($sql$
        SELECT number FROM (
            SELECT number, amount, sum(amount) FILTER (WHERE abs(amount) < 'Infinity') OVER (PARTITION BY %1$s) AS total
            FROM (%2$s UNION ALL SELECT NULL, * FROM hybrid_store.totals_%3$s) entries (number, %1$s, amount)) summed
        WHERE (amount < 0 AND total < 0) OR abs(amount) >= 'Infinity'
    $sql$, hybrid_store.totals_key(b), regexp_replace(hybrid_store.entries_query(relid, b, '+', rows), '^SELECT', 'SELECT "hybrid number",'), b.id)
$$;

-- An expression for about the size of a row's entry in an index. It raises whatever making the entry would.
CREATE OR REPLACE FUNCTION hybrid_session.entry_bytes(index oid) RETURNS text LANGUAGE sql STABLE
RETURN (SELECT format('CASE WHEN %s THEN pg_column_size(ROW(%s)) END', coalesce(pg_get_expr(indpred, indrelid), 'true'),
                      (SELECT string_agg(pg_get_indexdef(index, k, false), ', ') FROM generate_series(1, indnatts) k))
        FROM pg_index WHERE indexrelid = index);

CREATE OR REPLACE PROCEDURE hybrid_store.judge(t hybrid_store.tables, sieve text, sure text, update_index regclass) LANGUAGE plpgsql AS $$
DECLARE
    stubs text := format('hybrid_store.stubs_%s', t.id);
    keys pg_index[] := ARRAY(SELECT i FROM hybrid_store.probed_indexes(t.relid) i WHERE indisunique
                             ORDER BY indexrelid IS DISTINCT FROM update_index, indexrelid);
    i pg_index;
    name name;
    updated tid[];
    unrejected text := format($sql$(SELECT * FROM %s WHERE "hybrid code" IS NULL OR "hybrid code" IN ('', 'twin')) unrejected$sql$, sieve);
    twins boolean := false;
BEGIN
    PERFORM hybrid_store.sift(sieve, NULL, hybrid_store.orphans_query(fk, sure, NULL), '23503', conname)
    FROM pg_constraint fk WHERE conrelid = t.relid AND contype = 'f' AND confrelid <> t.relid;
    -- Only Postgres can tell whether a long key compresses enough.
    PERFORM hybrid_store.sift(sieve, NULL, format('SELECT "hybrid number" FROM %s WHERE %s > 2000', sure, hybrid_session.entry_bytes(indexrelid)), '', NULL)
    FROM pg_index WHERE indrelid = t.relid;
    FOREACH i IN ARRAY keys LOOP
        name := (SELECT relname FROM pg_class WHERE oid = i.indexrelid);
        IF i.indexrelid = update_index THEN
            EXECUTE format('SELECT ARRAY(SELECT extra FROM (%s) found)', hybrid_store.clashes_query(i, sure, stubs, 'ctid')) INTO updated;
        END IF;
        -- An update may give up the key that another row wants.
        PERFORM hybrid_store.sift(sieve, NULL, format('SELECT number FROM (%s UNION ALL %s) found',
                    hybrid_store.clashes_query(i, sure, 'ONLY ' || t.relid), hybrid_store.clashes_query(i, sure, stubs)),
                    CASE WHEN update_index IS NULL THEN '23505' ELSE '' END, name);
    END LOOP;
    PERFORM hybrid_store.load(t.id, updated) WHERE updated <> '{}';
    -- A later twin is not rejected yet, as the first may still be. Nor may it overtake a first that is in doubt.
    FOREACH i IN ARRAY keys LOOP
        twins := hybrid_store.sift(sieve, NULL, hybrid_store.twins_query(i, unrejected), 'twin', NULL) OR twins;
    END LOOP;
    PERFORM hybrid_store.sift(sieve, NULL, format('SELECT "hybrid number" FROM %s WHERE NOT (%s)', sure, hybrid_store.may_leave(t.relid, format(
                'ROW(%s)::%s', (SELECT string_agg(quote_ident(c ->> 'name'), ', ') FROM jsonb_array_elements(t.columns) c), t.relid))), '', NULL);
    -- Each row that goes may have been another's parent or funds.
    WHILE (SELECT bool_or(hybrid_store.sift(sieve, NULL, query, '', NULL)) FROM (
        SELECT hybrid_store.orphans_query(fk, sure, sure) FROM pg_constraint fk WHERE conrelid = t.relid AND confrelid = t.relid
        UNION ALL SELECT hybrid_store.overdrafts_query(t.relid, b, sure) FROM hybrid_store.balances b WHERE table_id = t.id) doubts (query))
    LOOP
    END LOOP;
    FOREACH i IN ARRAY keys LOOP
        PERFORM hybrid_store.sift(sieve, 'twin', format('SELECT number FROM (%s) found', hybrid_store.clashes_query(
                    i, format($sql$(SELECT * FROM %s WHERE "hybrid code" = 'twin') twins$sql$, sieve), sure)),
                    '23505', (SELECT relname FROM pg_class WHERE oid = i.indexrelid)) WHERE twins;
    END LOOP;
END $$;

-- Has the proxy add rows to the table's version, and moves the ledger there in this transaction. While the proxy
-- writes, Postgres runs a statement, once.
CREATE OR REPLACE PROCEDURE hybrid_store.add_to_lake(t hybrid_store.tables, images text, meanwhile text) LANGUAGE plpgsql AS $$
DECLARE
    delta jsonb;
    changes refcursor;
    added text;
BEGIN
    LOOP  -- A compaction may get there first.
        delta := hybrid_store.delta(t.id);
        PERFORM hybrid_store.tell('{"kind": "begin_scan"}'), hybrid_store.tell(json_build_object('kind', 'delta', 'body', delta));
        OPEN changes NO SCROLL FOR EXECUTE format('SELECT image, 1 AS copies FROM (%s) given (image)', images);
        PERFORM hybrid_store.send_changes(changes);
        added := hybrid_store.ask('stage', NULL, meanwhile);
        meanwhile := NULL;
        UPDATE hybrid_store.ledger SET location = added WHERE table_id = t.id AND location = delta #>> '{base,location}';
        EXIT WHEN FOUND;
    END LOOP;
    INSERT INTO hybrid_store.versions (table_id, made_at, location, key, generation, settled)
    VALUES (t.id, clock_timestamp(), added, t.key, t.generation, false);
    -- The mark brings a flush, which publishes the version and settles it.
    PERFORM hybrid_store.append(t.id, 0, jsonb_array_length(t.shapes) - 1, NULL), hybrid_store.secure_commit(t.id, t.commit_mode);
END $$;

-- Stores the rows that are sure, and returns the others. One with no code must be inserted.
CREATE OR REPLACE FUNCTION hybrid_session.close_sieve(relation regclass, update_index regclass)
RETURNS TABLE (number bigint, code text, violated text) LANGUAGE plpgsql SECURITY DEFINER
SET session_replication_role = replica SET hybrid.internal = 'on' SET jit = off SET enable_nestloop = off SET work_mem = '64MB'
SET xmloption = content AS $$
DECLARE
    t hybrid_store.tables := hybrid_store.sieved_table(relation);
    sieve text := format('pg_temp."hybrid sieve %s"', t.id);
    sure text := 'pg_temp."hybrid sure"';
    image text := format('hybrid_store.image(ROW(%s))', (SELECT string_agg(quote_ident(c ->> 'name'), ', ') FROM jsonb_array_elements(t.columns) c));
    stub_columns text := (SELECT string_agg(format('%I, ', name), '') FROM hybrid_store.cold_tables, unnest(hybrid_store.column_names(t.relid, kept)) name
                          WHERE table_id = t.id);
    b hybrid_store.balances;
BEGIN
    EXECUTE format('CREATE TEMPORARY VIEW "hybrid sure" AS SELECT * FROM %1$s WHERE "hybrid code" IS NULL; ANALYZE %1$s ("hybrid code", "hybrid number")', sieve);
    CALL hybrid_store.judge(t, sieve, sure, update_index);
    FOR b IN SELECT * FROM hybrid_store.balances WHERE table_id = t.id ORDER BY id LOOP
        EXECUTE hybrid_store.apply_query(b, hybrid_store.entries_query(t.relid, b, '+', sure));
    END LOOP;
    RAISE NOTICE 'checked the keys and balances, and now writing to the lake';
    CALL hybrid_store.add_to_lake(t, format('SELECT %s FROM %s', image, sure), meanwhile => format(
        'INSERT INTO hybrid_store.stubs_%s SELECT %s hybrid_store.hash(%s) FROM %s', t.id, stub_columns, image, sure));
    -- As after an eviction, an older snapshot must not take the stubs that it sees for all.
    LOCK hybrid_session.gate IN SHARE UPDATE EXCLUSIVE MODE;
    PERFORM setval('hybrid_store.last_eviction', pg_current_xact_id()::text::bigint), set_config('hybrid.all_resident', '', true);
    RETURN QUERY EXECUTE format($sql$
        SELECT "hybrid number", nullif(nullif("hybrid code", 'twin'), ''), "hybrid constraint"::text COLLATE "default" FROM %s WHERE "hybrid code" IS NOT NULL
    $sql$, sieve);
    EXECUTE format('DROP VIEW %s; DROP TABLE %s', sure, sieve);
END $$;
CALL hybrid_store.make_generator('hybrid_session.close_sieve(regclass, regclass)');
