-- Eviction starts in two steps. Stubs come first, and the guard only when every proxy plans for them.

CREATE OR REPLACE FUNCTION hybrid_store.prepare_stubs(table_id bigint) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '50ms' SET client_min_messages = warning AS $$
DECLARE
    relation regclass := (SELECT relid FROM hybrid_store.tables WHERE id = table_id);
    t hybrid_store.tables;
BEGIN
    PERFORM hybrid_store.hold_head(relation, 'SHARE ROW EXCLUSIVE');
    CALL hybrid_store.reconcile(relation);  -- DDL on one of its types may have been under way when it was made.
    SELECT * INTO t FROM hybrid_store.tables WHERE id = table_id AND relid = relation;
    IF FOUND AND hybrid_store.why_resident(relation) IS NULL
       AND to_regclass(format('hybrid_store.stubs_%s', table_id)) IS NULL THEN
        EXECUTE format('CREATE VIEW hybrid_store.gate_%s AS SELECT', table_id);
        CALL hybrid_store.create_stubs(t);
        CALL hybrid_store.reconcile_stubs(t, t.columns, '{}');
        PERFORM pg_notify('hybridproxy', 'catalog');
    END IF;
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.start_evicting(table_id bigint) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '50ms' AS $$
DECLARE
    relation regclass := (SELECT relid FROM hybrid_store.tables WHERE id = table_id);
    t hybrid_store.tables;
BEGIN
    -- No open transaction may go on with a plan or a cursor that was made without the guard.
    LOCK hybrid_session.gate;
    PERFORM hybrid_store.hold_head(relation, 'ACCESS EXCLUSIVE');
    SELECT * INTO t FROM hybrid_store.tables WHERE id = table_id AND relid = relation AND coalesce(resident_rows, 0) >= 0;
    UPDATE hybrid_store.cold_tables c SET guarded = true WHERE c.table_id = t.id;
    IF FOUND THEN
        CALL hybrid_store.drop_guard(t.relid);
        CALL hybrid_store.ensure_guard(t);
    END IF;
END $$;

-- The empty stubs and the guard stay, because an old snapshot may still see rows in the stubs and none in the head.
CREATE OR REPLACE PROCEDURE hybrid_store.stop_evicting(t hybrid_store.tables) LANGUAGE plpgsql AS $$
BEGIN
    IF hybrid_store.has_cold_rows(t.id) THEN
        PERFORM hybrid_store.load(t.id, NULL);
    END IF;
    UPDATE hybrid_store.cold_tables SET guarded = false WHERE table_id = t.id;
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.resident_rows(relid regclass) RETURNS bigint
LANGUAGE plpgsql STABLE SET session_replication_role = replica SET hybrid.internal = 'on' AS $$
DECLARE
    rows bigint;
BEGIN
    EXECUTE format('SELECT count(*) FROM ONLY %s', relid) INTO rows;
    RETURN rows;
END $$;

-- Some values do not survive being written as text and read back: xml loses its declaration, and tsquery its brackets.
CREATE OR REPLACE FUNCTION hybrid_store.reads_back(fields anyelement) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN record_image_eq(fields, hybrid_store.parse(fields, hybrid_store.image(fields)));
EXCEPTION WHEN data_exception OR integrity_constraint_violation OR syntax_error_or_access_rule_violation OR program_limit_exceeded THEN
    RETURN false;
END $$;

-- Whether a row meets a condition on $1, without raising an error.
CREATE OR REPLACE FUNCTION hybrid_store.meets(fields anyelement, condition text) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    met boolean;
BEGIN
    EXECUTE 'SELECT ' || condition INTO met USING fields;
    RETURN met;
EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
    RETURN false;
END $$;

-- The condition under which a row may leave the head: it would come back exactly as it is. The commonest types need no
-- trial of their text. "Row by row" is far slower, but an expression that fails for one row then keeps only that row.
CREATE OR REPLACE FUNCTION hybrid_store.may_leave(relid regclass, fields text, row_by_row boolean DEFAULT false) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT concat_ws(' AND ', 'true',
        CASE WHEN NOT bool_and(typtype = 'e' OR typcategory = 'A' AND typtype = 'b' OR oid = ANY (
                 '{bool, int2, int4, int8, float4, float8, numeric, text, varchar, bpchar, bytea, uuid, date, time, timestamp, timestamptz, json, jsonb}'::regtype[]))
             THEN format('hybrid_store.reads_back(%s)', fields) END,
        CASE WHEN hybrid_store.has_lossy_encoding() THEN format('hybrid_store.survives_utf8(hybrid_store.image(%s))', fields) END,
        CASE WHEN row_by_row THEN format('hybrid_store.meets(%s, %L)', fields, coalesce(hybrid_store.inserts_unchanged(relid, '$1'), 'true'))
             ELSE hybrid_store.inserts_unchanged(relid, fields) END)
    FROM hybrid_store.types_in(relid)
$$;

-- The row versions that were least lately written or loaded, of those whose image the lake has.
CREATE OR REPLACE FUNCTION hybrid_store.evictable(table_id bigint, most bigint)
RETURNS TABLE (filenode oid, version tid, writer xid) LANGUAGE plpgsql STABLE SET lock_timeout = '50ms' SET jit = off
SET xmloption = content AS $$
DECLARE
    t hybrid_store.tables := (SELECT t FROM hybrid_store.tables t WHERE id = table_id);
    row_by_row boolean;
BEGIN
    PERFORM hybrid_store.hold_head(t.relid);
    FOREACH row_by_row IN ARRAY '{false, true}'::boolean[] LOOP
        BEGIN
            RETURN QUERY EXECUTE format($sql$
                WITH pending AS MATERIALIZED (
                    SELECT copies, hybrid_store.hash(image) AS hash FROM hybrid_store.ledger l, hybrid_store.pending_images($1, l.cursor, $4) p
                    WHERE l.table_id = $1 AND copies >= 0)
                SELECT pg_relation_filenode($3), ctid, xmin FROM ONLY %1$s head
                WHERE ctid = ANY (ARRAY(
                          SELECT version FROM (SELECT ctid FROM ONLY %1$s ORDER BY age(xmin) DESC OFFSET 0) oldest (version) WHERE %2$s LIMIT $2))
                  AND NOT EXISTS (SELECT FROM pending WHERE copies = 0)
                  AND NOT EXISTS (SELECT FROM pending WHERE pending.hash = hybrid_store.hash(hybrid_store.image(head.*)))
                ORDER BY ctid
            $sql$, t.relid, hybrid_store.may_leave(t.relid, format('(SELECT (tried.*)::%1$s FROM ONLY %1$s tried WHERE ctid = oldest.version)', t.relid), row_by_row))
            USING table_id, most, t.relid, t.shapes;
            EXIT;
        EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
            IF row_by_row THEN
                RAISE;
            END IF;
        END;
    END LOOP;
    PERFORM hybrid_store.require_same_head(t);
END $$;
CALL hybrid_store.make_generator('hybrid_store.evictable(bigint, bigint)');

-- Why no more rows may leave for now, or NULL. Those that are cold can stay so.
CREATE OR REPLACE FUNCTION hybrid_store.why_not_evicting(relid regclass) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE
        -- Unlike Postgres's own plug-in, the others decode every table, and would report each eviction as a DELETE.
        WHEN EXISTS (SELECT FROM pg_replication_slots WHERE database = current_database() AND plugin <> 'pgoutput')
            THEN 'a logical replication slot decodes its changes'
        WHEN EXISTS (SELECT FROM hybrid_store.tables t JOIN hybrid_store.cold_tables c ON c.table_id = t.id
                     WHERE t.relid = $1 AND NOT c.proven @> hybrid_store.proven(t.relid))
            THEN 'it has an index that is being built or is invalid, or has changed in a way that hybridproxy has yet to follow'
    END
$$;

-- Trades the versions that are still live for stubs, and returns how many those were.
CREATE OR REPLACE FUNCTION hybrid_store.evict(table_id bigint, filenode oid, versions tid[], writers xid[]) RETURNS bigint
LANGUAGE plpgsql SET lock_timeout = '50ms' SET enable_seqscan = off SET jit = off AS $$
DECLARE
    cold record;
    evicted bigint;
BEGIN
    EXECUTE format('LOCK hybrid_session.gate, hybrid_store.gate_%s', table_id);
    PERFORM hybrid_store.hold_head((SELECT relid FROM hybrid_store.tables WHERE id = table_id), 'ROW EXCLUSIVE');
    PERFORM pg_current_xact_id();  -- A replication slot that is made from here on starts after this transaction.
    SELECT t.relid, (SELECT string_agg(format('head.%I, ', name), '') FROM unnest(hybrid_store.column_names(t.relid, c.kept)) name) AS kept
    INTO cold FROM hybrid_store.tables t JOIN hybrid_store.cold_tables c ON c.table_id = t.id JOIN hybrid_store.ledger l ON l.table_id = t.id
    WHERE t.id = evict.table_id AND c.guarded AND pg_relation_filenode(t.relid) = filenode
      AND NOT EXISTS (SELECT FROM hybrid_store.pending(t.id, l.cursor) WHERE copies = 0)
      AND hybrid_store.why_not_evicting(t.relid) IS NULL;
    IF NOT FOUND THEN
        RETURN 0;
    END IF;
    EXECUTE format($sql$
        WITH leaving AS (
            DELETE FROM ONLY %1$s head WHERE ctid = ANY (ARRAY(
                SELECT ctid FROM ONLY %1$s tried WHERE ctid = ANY ($1) AND (ctid, xmin::text) IN (SELECT * FROM unnest($1, $2::text[])) AND %4$s
                FOR UPDATE SKIP LOCKED))
            RETURNING %2$s hybrid_store.hash(hybrid_store.image(head.*)))
        INSERT INTO hybrid_store.stubs_%3$s TABLE leaving
    $sql$, cold.relid, cold.kept, table_id,
        -- Its text search may have been altered since the rows were chosen.
        CASE WHEN EXISTS (SELECT FROM hybrid_store.text_search_of(cold.relid))
             THEN hybrid_store.inserts_unchanged(cold.relid, format('(tried.*)::%s', cold.relid)) ELSE 'true' END) USING versions, writers;
    GET DIAGNOSTICS evicted = ROW_COUNT;
    PERFORM setval('hybrid_store.last_eviction', pg_current_xact_id()::text::bigint), pg_stat_force_next_flush();
    RETURN evicted;
END $$;
CALL hybrid_store.make_generator('hybrid_store.evict(bigint, oid, tid[], xid[])');

-- Why the rows must stay, or else how many there are.
CREATE OR REPLACE FUNCTION hybrid_store.census(table_id bigint, OUT reason text, OUT rows bigint)
LANGUAGE plpgsql STABLE SET lock_timeout = '50ms' AS $$
DECLARE
    relation regclass := (SELECT relid FROM hybrid_store.tables WHERE id = table_id);
BEGIN
    reason := CASE WHEN relation IS NULL THEN 'it is no longer hybrid' ELSE
              coalesce(hybrid_store.why_resident(relation), hybrid_store.why_not_evicting(relation), '') END;
    rows := CASE WHEN reason = '' THEN hybrid_store.resident_rows(relation) ELSE 0 END;
END $$;
