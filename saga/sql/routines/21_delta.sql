-- A table's state is its version in the lake and the changes since. The flush and scans both read it here.

-- A catalog.Delta without its changes.
CREATE OR REPLACE FUNCTION hybrid_store.delta(table_id bigint) RETURNS jsonb
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off AS $$
BEGIN
    RETURN (SELECT jsonb_build_object(
                'table', hybrid_store.describe(t),
                'base', jsonb_build_object('location', l.location, 'key', CASE
                    WHEN t.shapes -> -1 @> to_jsonb(l.key) THEN hybrid_store.positions(t.columns, l.key) END),
                'rebuild', EXISTS (SELECT FROM hybrid_store.pending(t.id, l.cursor) WHERE shape IS NULL))
            FROM hybrid_store.tables t JOIN hybrid_store.ledger l ON l.table_id = t.id WHERE t.id = delta.table_id);
END $$;

-- DDL ignores snapshots, so a snapshot that is older than some may describe a head that no longer exists.
CREATE OR REPLACE FUNCTION hybrid_store.require_same_head(t hybrid_store.tables, same_file boolean DEFAULT true)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF t.relid IS NULL
       OR (same_file AND (SELECT relfilenode FROM pg_class WHERE oid = t.relid) IS DISTINCT FROM pg_relation_filenode(t.relid))
       OR has_column_privilege(t.relid, (SELECT relnatts + 1 FROM pg_class WHERE oid = t.relid)::smallint, 'SELECT') IS NOT NULL
       OR EXISTS (SELECT FROM pg_attribute
                  WHERE attrelid = t.relid AND attnum > 0 AND NOT attisdropped AND attname::text IS DISTINCT FROM
                        (pg_identify_object_as_address('pg_class'::regclass, attrelid, attnum)).object_names[3])
    THEN
        RAISE serialization_failure USING
            MESSAGE = format('could not serialize access: table %s was changed after this snapshot was taken', t.relid);
    END IF;
END $$;

-- SQL names a table, and while it waits for its lock that name may go, or pass to another table.
CREATE OR REPLACE FUNCTION hybrid_store.hold_head(relid regclass, mode text DEFAULT 'ACCESS SHARE') RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    head text := relid;
BEGIN
    EXECUTE format('LOCK ONLY %s IN %s MODE', head, mode);
    IF head::regclass <> relid THEN
        RAISE undefined_table;
    END IF;
EXCEPTION WHEN undefined_table OR invalid_schema_name OR syntax_error THEN  -- A dropped table prints as its OID.
    RAISE serialization_failure USING MESSAGE = format('could not serialize access: table %s was renamed or dropped', head);
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.changes(table_id bigint, rebuild boolean)
RETURNS TABLE (image text, copies bigint) LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off SET hybrid.all_resident = '' AS $$
DECLARE
    t hybrid_store.tables := (SELECT t FROM hybrid_store.tables t WHERE id = table_id);
    cursor pg_snapshot := (SELECT cursor FROM hybrid_store.ledger l WHERE l.table_id = changes.table_id);
BEGIN
    IF rebuild THEN
        PERFORM hybrid_store.hold_head(t.relid), hybrid_store.note_all_resident(t.id);  -- No row leaves while a rebuild is pending.
        RETURN QUERY EXECUTE format('SELECT hybrid_store.image(head.*), 1::bigint FROM ONLY %s head', t.relid);
        PERFORM hybrid_store.require_same_head(t);
    ELSE
        RETURN QUERY SELECT p.image, sum(p.copies) FROM hybrid_store.pending_images(table_id, cursor, t.shapes) p
                     GROUP BY p.image HAVING sum(p.copies) <> 0;
    END IF;
END $$;
CALL hybrid_store.make_canonical('hybrid_store.changes(bigint, boolean)');

-- Follows a read of the log, which truncation may have cut short.
CREATE OR REPLACE FUNCTION hybrid_store.require_whole_log() RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF NOT pg_visible_in_snapshot(pg_sequence_last_value('hybrid_store.log_horizon')::text::xid8, pg_current_snapshot()) THEN
        RAISE serialization_failure USING
            MESSAGE = 'could not serialize access: the saga log has moved on since this snapshot was taken';
    END IF;
END $$;

-- Sends the proxy the rows of a cursor, which are images and their copies, about a megabyte at a time.
CREATE OR REPLACE FUNCTION hybrid_store.send_changes(changes refcursor) RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    change record;
    batch text[] := '{}';
    bytes bigint := 0;
    more boolean := true;
BEGIN
    WHILE more LOOP
        FETCH changes INTO change;
        more := FOUND;
        IF more THEN
            batch := array_append(batch, change.copies::text || change.image);
            bytes := bytes + octet_length(change.image) + 32;
        END IF;
        IF bytes >= 1 << 20 OR (bytes > 0 AND NOT more) THEN
            PERFORM hybrid_store.tell('{"kind": "changes"}', decode('00', 'hex') || string_agg(convert_to(item, 'UTF8'), decode('00', 'hex')))
            FROM unnest(batch) item;
            batch := '{}';
            bytes := 0;
        END IF;
    END LOOP;
    CLOSE changes;
END $$;

-- Sends the proxy a table's state under the calling statement's snapshot, with the transaction's own writes.
CREATE OR REPLACE FUNCTION hybrid_store.send_delta(t hybrid_store.tables, moment timestamptz) RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    delta jsonb;
    changes refcursor;
BEGIN
    IF moment IS NOT NULL THEN
        PERFORM hybrid_store.tell(json_build_object('kind', 'delta', 'body', hybrid_store.past_delta(t, moment)));
        RETURN;
    END IF;
    delta := hybrid_store.delta(t.id);
    PERFORM hybrid_store.require_same_head(t);
    PERFORM hybrid_store.tell(json_build_object('kind', 'delta', 'body', delta));
    OPEN changes NO SCROLL FOR SELECT * FROM hybrid_store.changes(t.id, (delta -> 'rebuild')::boolean);
    PERFORM hybrid_store.send_changes(changes);
    PERFORM hybrid_store.require_whole_log();
END $$;

-- Has the engine run a scan that the proxy has planned. The inputs map each table's ID to the columns that it reads.
-- If the scan is not required, false says that the engine could not serve. With a moment, it reads the past.
CREATE OR REPLACE FUNCTION hybrid_session.scan(scan_id bigint, inputs jsonb, required boolean, moment timestamptz DEFAULT NULL) RETURNS boolean
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    input record;
    t hybrid_store.tables;
BEGIN
    PERFORM hybrid_store.tell('{"kind": "begin_scan"}');
    BEGIN
        -- pg_dump shuts itself out of views, and the log is one.
        PERFORM set_config(name, '', true) FROM unnest('{restrict_nonsystem_relation_kind}'::text[]) name
        WHERE current_setting(name, true) <> '';
        FOR input IN SELECT key::bigint AS id, value AS columns FROM jsonb_each(inputs) LOOP
            SELECT * INTO t FROM hybrid_store.tables WHERE id = input.id;
            IF NOT (hybrid_store.caller_sees_all_rows(t.relid)
                    AND has_any_column_privilege(hybrid_store.caller(), t.relid, 'SELECT')
                    AND true = ALL (SELECT has_column_privilege(hybrid_store.caller(), t.relid, name, 'SELECT')
                                    FROM jsonb_array_elements_text(input.columns) name)) THEN
                RAISE insufficient_privilege USING MESSAGE = format('permission denied for table %s', t.relid);
            END IF;
            PERFORM hybrid_store.send_delta(t, moment);
        END LOOP;
        -- Rolling back drops the locks on the log, which a long transaction would otherwise keep from rotating.
        RAISE SQLSTATE 'HP000';
    EXCEPTION
        WHEN SQLSTATE 'HP000' THEN NULL;
        WHEN serialization_failure OR insufficient_privilege THEN
            IF required THEN
                RAISE;
            END IF;
            RETURN false;
    END;
    -- The proxy answers only to decline.
    PERFORM FROM hybrid_store.ask('scan', json_build_object('id', scan_id, 'required', required));
    IF NOT FOUND THEN
        RETURN true;
    ELSIF required THEN
        RAISE NOTICE 'the engine met a value beyond its limits, so Postgres runs this query';
    ELSE
        RAISE DEBUG 'the engine could not serve, so Postgres runs this query';
    END IF;
    RETURN false;
END $$;

CREATE OR REPLACE FUNCTION hybrid_session.feed(scan_id bigint, part integer) RETURNS TABLE (fields text[])
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET array_nulls = on AS $$
    SELECT item::text[] FROM hybrid_store.ask('feed', json_build_object('id', scan_id, 'part', part)) item
$$;
