-- Reading and loading cold rows. Stubs are named by ctid, which holds as long as the caller's snapshot or gate does.

-- Asks the proxy about some stubs, which it answers from the version of the lake that this snapshot sees.
CREATE OR REPLACE FUNCTION hybrid_store.ask_about(kind text, table_id bigint, stubs tid[]) RETURNS SETOF text
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    cold record;
    wanted json[];
BEGIN
    SELECT t, t.xmax::text <> '0' AS superseded, l.location, c.lookup,
           (SELECT string_agg(quote_ident(attname), ', ' ORDER BY array_position(c.lookup, attnum)) FROM pg_attribute
            WHERE attrelid = t.relid AND attnum = ANY (c.lookup)) AS names
    INTO cold
    FROM hybrid_store.tables t JOIN hybrid_store.ledger l ON l.table_id = t.id
    JOIN hybrid_store.cold_tables c ON c.table_id = t.id WHERE t.id = ask_about.table_id;
    IF cold.superseded IS NOT FALSE THEN  -- Only then can DDL have followed this snapshot.
        PERFORM hybrid_store.require_same_head(cold.t, same_file => false);
    END IF;
    EXECUTE format($sql$
        SELECT ARRAY(SELECT json_build_object('stub', ctid, 'hash', "hybrid hash", 'key', textin(record_out(ROW(%s))))
                     FROM hybrid_store.stubs_%s WHERE ctid = ANY ($1))
    $sql$, cold.names, table_id) INTO wanted USING stubs;
    IF cardinality(wanted) > 0 THEN
        RETURN QUERY SELECT hybrid_store.ask(kind, json_build_object(
            'table', json_build_object('id', table_id, 'name', (cold.t).relid, 'columns', (cold.t).columns),
            'location', cold.location, 'lookup', cold.lookup, 'stubs', wanted));
    END IF;
END $$;
CALL hybrid_store.make_canonical('hybrid_store.ask_about(text, bigint, tid[])');

-- Splits stubs, or all of the table's, into requests. Without a key each request reads the whole table, so they are few.
CREATE OR REPLACE FUNCTION hybrid_store.requests(table_id bigint, stubs tid[]) RETURNS SETOF tid[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
    keyed_size CONSTANT integer := 25000;
    size integer;
BEGIN
    IF cardinality(stubs) BETWEEN 1 AND keyed_size THEN
        RETURN NEXT stubs;
        RETURN;
    END IF;
    size := (SELECT CASE WHEN lookup = '{}' THEN 10 * keyed_size ELSE keyed_size END
             FROM hybrid_store.cold_tables c WHERE c.table_id = requests.table_id);
    IF stubs IS NULL THEN
        RETURN QUERY EXECUTE format($sql$
            SELECT array_agg(ctid) FROM (SELECT ctid, (row_number() OVER () - 1) / $1 AS request FROM hybrid_store.stubs_%s) s
            GROUP BY request
        $sql$, table_id) USING size;
    ELSIF size IS NOT NULL THEN
        RETURN QUERY SELECT stubs[first:first + size - 1] FROM generate_series(1, cardinality(stubs), size) first;
    END IF;
END $$;

-- The proxy answers with each stub's ctid, a space, and its row's image.
CREATE OR REPLACE FUNCTION hybrid_store.fetch(table_id bigint, stubs tid[]) RETURNS TABLE (stub tid, image text)
LANGUAGE sql STABLE AS $$
    SELECT split_part(left(item, 24), ' ', 1)::tid, substr(item, strpos(item, ' ') + 1)
    FROM hybrid_store.requests(table_id, stubs) request, hybrid_store.ask_about('fetch', table_id, request) item
$$;

-- An INSERT computes generated columns and runs checks, and these may now come out otherwise than when the row was
-- written. This is the condition that they do not, for a row of the table's type. It is NULL if the table has neither.
CREATE OR REPLACE FUNCTION hybrid_store.inserts_unchanged(relid regclass, fields text) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format('(SELECT %s FROM (SELECT *, %s::oid AS tableoid FROM unnest(ARRAY[%s])) given)',
                  string_agg(condition, ' AND ' ORDER BY condition), relid::oid, fields)
    FROM (SELECT format('(%s) IS NOT FALSE', pg_get_expr(conbin, conrelid)) FROM pg_constraint WHERE conrelid = relid AND contype = 'c'
          UNION ALL
          SELECT format('record_image_eq(ROW(%s::%s), ROW((%s)::%2$s))', hybrid_store.quoted(attname),
                        hybrid_store.declaration(relid, attnum), pg_get_expr(adbin, adrelid))
          FROM pg_attribute JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum WHERE attrelid = relid AND attgenerated <> ''
         ) conditions (condition)
    HAVING count(*) > 0
$$;

CREATE OR REPLACE FUNCTION hybrid_store.refuse_changed_row(table_id bigint) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    RAISE feature_not_supported USING
        MESSAGE = format('a row of hybrid table %s cannot come back from the lake as it left', (SELECT relid FROM hybrid_store.tables WHERE id = table_id)),
        DETAIL = 'A generated column now has another result for it, or a check fails. The row can still be read.',
        HINT = 'Keep the column''s values with ALTER TABLE ... ALTER COLUMN ... DROP EXPRESSION, or drop the check and add it again as NOT VALID.';
END $$;

-- The body of a table's function that trades stubs for their rows. Whoever comes second finds no stub, and inserts nothing.
CREATE OR REPLACE FUNCTION hybrid_store.trade_body(t hybrid_store.tables) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format($body$
        #variable_conflict use_column
        BEGIN
            %5$s
            WITH traded AS (
                DELETE FROM hybrid_store.stubs_%1$s s USING unnest($1, $2) given (stub, image)
                WHERE s.ctid = given.stub AND (s."hybrid hash" = hybrid_store.hash(given.image)) IS NOT FALSE
                RETURNING hybrid_store.parse(NULL::%2$s, given.image) AS fields)
            INSERT INTO %2$s %3$s OVERRIDING SYSTEM VALUE SELECT %4$s FROM traded;
        END
    $body$, t.id, t.relid, '(' || string_agg(hybrid_store.quoted(attname), ', ' ORDER BY attnum) || ')',
        string_agg(hybrid_store.field('(traded.fields)', attname), ', ' ORDER BY attnum),
        (SELECT format('PERFORM hybrid_store.refuse_changed_row(%s) FROM unnest($2) loaded (image) WHERE NOT %s;', t.id, condition)
         FROM hybrid_store.inserts_unchanged(t.relid, format('hybrid_store.parse(NULL::%s, loaded.image)', t.relid)) condition
         WHERE condition IS NOT NULL))
    FROM pg_attribute WHERE attrelid = t.relid AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
$$;

CREATE OR REPLACE FUNCTION hybrid_store.restore(table_id bigint, stubs tid[], images text[]) RETURNS void
LANGUAGE plpgsql SET session_replication_role = replica SET hybrid.internal = 'on' SET array_nulls = on
SET xmloption = content SET enable_nestloop = on SET enable_tidscan = on AS $$
BEGIN
    PERFORM hybrid_store.hold_head((SELECT relid FROM hybrid_store.tables WHERE id = table_id), 'ROW EXCLUSIVE');
    -- Only with that lock is the function sure to fit the table.
    EXECUTE format('SELECT hybrid_store.cold_%s_trade($1, $2)', table_id) USING stubs, images;
END $$;
CALL hybrid_store.make_canonical('hybrid_store.restore(bigint, tid[], text[])');

-- For the proxy's own connection. Losing this commit in a crash loses nothing.
CREATE OR REPLACE FUNCTION hybrid_store.restore_apart(table_id bigint, stubs tid[], images text[]) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '100ms' AS $$
BEGIN
    PERFORM set_config('synchronous_commit', 'off', true), hybrid_store.restore(table_id, stubs, images), pg_stat_force_next_flush();
EXCEPTION WHEN invalid_text_representation THEN  -- The client's own transaction will fetch the rows again.
    RAISE lock_not_available USING MESSAGE = 'a column was added after the rows were fetched';
END $$;

-- Makes the stubs' rows resident, or all rows if given NULL. The caller holds the gate.
CREATE OR REPLACE FUNCTION hybrid_store.load(table_id bigint, stubs tid[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    -- Rows that the proxy loads in a transaction of its own leave no locks in this one, but only a new snapshot sees them.
    apart boolean := current_setting('transaction_isolation') NOT IN ('repeatable read', 'serializable')
                     AND current_setting('hybrid.loading', true) IS DISTINCT FROM 'on';
    request tid[];
BEGIN
    FOR request IN SELECT hybrid_store.requests(table_id, stubs) LOOP
        IF apart THEN
            apart := NOT EXISTS (SELECT FROM hybrid_store.ask_about('load', table_id, request) answer WHERE answer = 'blocked');
            CONTINUE WHEN apart;
        END IF;
        IF current_setting('transaction_read_only')::boolean THEN
            RAISE feature_not_supported USING
                MESSAGE = format('this query needs cold rows of %s to be made resident, which a read-only transaction cannot do',
                                 (SELECT relid FROM hybrid_store.tables WHERE id = table_id)),
                HINT = 'Run it under READ COMMITTED, or in a transaction that may write.';
        END IF;
        -- The columns must not change between the fetch and the insert.
        PERFORM hybrid_store.hold_head(relid, 'ROW EXCLUSIVE') FROM hybrid_store.tables WHERE id = table_id;
        PERFORM hybrid_store.restore(table_id, array_agg(stub), array_agg(image))
        FROM (SELECT *, sum(octet_length(image)) OVER (ROWS UNBOUNDED PRECEDING) >> 24 AS part
              FROM hybrid_store.fetch(table_id, request)) sized
        GROUP BY part;
    END LOOP;
END $$;

-- Loading changes no answer, so anyone may ask for it.
CREATE OR REPLACE FUNCTION hybrid_session.load(table_id bigint, stubs tid[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF stubs IS DISTINCT FROM '{}' AND to_regclass(format('hybrid_store.gate_%s', table_id)) IS NOT NULL THEN
        PERFORM hybrid_store.enter(table_id);
        PERFORM hybrid_store.load(table_id, stubs);
        IF stubs IS NULL THEN  -- DDL may then validate a foreign key, with a query of Postgres's own.
            PERFORM hybrid_store.note_all_resident(table_id);
        END IF;
    END IF;
END $$;

-- Postgres checks privileges only after our loads, so this spares a table from a role that has none on it.
CREATE OR REPLACE FUNCTION hybrid_session.may_use(table_id bigint) RETURNS boolean
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    relation regclass := (SELECT relid FROM hybrid_store.tables WHERE id = table_id);
BEGIN
    IF NOT (has_any_column_privilege(hybrid_store.caller(), relation, 'SELECT, INSERT, UPDATE')
            OR has_table_privilege(hybrid_store.caller(), relation, 'DELETE')) THEN
        RAISE insufficient_privilege USING MESSAGE = format('permission denied for table %s', (SELECT relname FROM pg_class WHERE oid = relation));
    END IF;
    RETURN true;
END $$;

-- The rows of some stubs, as of the calling statement's snapshot.
CREATE OR REPLACE FUNCTION hybrid_session.cold_rows(row_type anyelement, table_id bigint, stubs tid[])
RETURNS TABLE (stub tid, fields anyelement) LANGUAGE plpgsql STABLE SECURITY DEFINER ROWS 10
SET array_nulls = on SET xmloption = content AS $$
BEGIN
    IF stubs = '{}' OR NOT hybrid_session.may_probe(table_id) THEN
        RETURN;
    END IF;
    IF NOT EXISTS (SELECT FROM hybrid_store.tables JOIN pg_class c ON c.oid = relid WHERE id = table_id AND reltype = pg_typeof(row_type)) THEN
        RAISE serialization_failure USING MESSAGE = 'could not serialize access: a table was renamed as this statement began';
    END IF;
    RETURN QUERY SELECT f.stub, hybrid_store.parse(row_type, f.image) FROM hybrid_store.fetch(table_id, stubs) f;
END $$;
CALL hybrid_store.make_canonical('hybrid_session.cold_rows(anyelement, bigint, tid[])');

-- The rows of all stubs. It is a function of its own so that Postgres expects many.
CREATE OR REPLACE FUNCTION hybrid_session.cold_rows(row_type anyelement, table_id bigint)
RETURNS TABLE (stub tid, fields anyelement) LANGUAGE plpgsql STABLE ROWS 10000 SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN QUERY SELECT c.stub, c.fields FROM hybrid_session.cold_rows(row_type, table_id, NULL) c;
END $$;
