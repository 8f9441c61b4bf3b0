-- True while our own code moves rows or changes definitions. Only a superuser can set the first of the two settings.
CREATE OR REPLACE FUNCTION hybrid_store.internal() RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT current_setting('session_replication_role') = 'replica'
       AND current_setting('hybrid.internal', true) IS NOT DISTINCT FROM 'on'
$$;

CREATE OR REPLACE FUNCTION hybrid_store.append(table_id bigint, copies integer, shape integer, image text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    CASE pg_sequence_last_value('hybrid_store.current_segment')
        WHEN 0 THEN INSERT INTO hybrid_store.log_0 (table_id, copies, shape, image) VALUES (table_id, copies, shape, image);
        WHEN 1 THEN INSERT INTO hybrid_store.log_1 (table_id, copies, shape, image) VALUES (table_id, copies, shape, image);
        WHEN 2 THEN INSERT INTO hybrid_store.log_2 (table_id, copies, shape, image) VALUES (table_id, copies, shape, image);
        WHEN 3 THEN INSERT INTO hybrid_store.log_3 (table_id, copies, shape, image) VALUES (table_id, copies, shape, image);
    END CASE;
END $$;

-- Has the proxy hold back this transaction's acknowledgement until the table's changes are in the lake.
CREATE OR REPLACE FUNCTION hybrid_store.announce(table_id bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    announced text := coalesce(current_setting('hybrid.announced', true), '');
    mark text := format('<%s>', table_id);
BEGIN
    IF strpos(announced, mark) = 0 THEN
        PERFORM set_config('hybrid.announced', announced || mark, true);
        PERFORM hybrid_store.tell(json_build_object(
            'kind', 'commit', 'body', json_build_object('table', table_id, 'xid', pg_current_xact_id())));
    END IF;
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.commits_to_lake(table_mode text) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    session_mode text := lower(current_setting('hybrid.commit', true));
BEGIN
    IF session_mode NOT IN ('', 'log', 'lake') THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('invalid value for parameter "hybrid.commit": "%s"', session_mode),
            HINT = 'Available values: log, lake.';
    END IF;
    RETURN table_mode = 'lake' OR session_mode IS NOT DISTINCT FROM 'lake';
END $$;

-- Follows every write to the log.
CREATE OR REPLACE FUNCTION hybrid_store.secure_commit(table_id bigint, table_mode text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    IF hybrid_store.commits_to_lake(table_mode) THEN
        PERFORM hybrid_store.announce(table_id);
    END IF;
    -- An acknowledged commit is on disk, whatever the client has asked of plain tables.
    IF current_setting('synchronous_commit') = 'off' THEN
        PERFORM set_config('synchronous_commit', 'local', true);
    END IF;
END $$;

-- For a transaction that may have chosen how to commit after it had written, or that is about to be prepared.
CREATE OR REPLACE FUNCTION hybrid_session.before_commit(two_phase boolean) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM hybrid_store.secure_commit(id, 'log') FROM hybrid_store.tables
    WHERE (hybrid_store.commits_to_lake('log') OR current_setting('synchronous_commit') = 'off')
      AND EXISTS (SELECT FROM hybrid_store.log WHERE table_id = id AND xid = pg_current_xact_id_if_assigned());
    -- Any session may commit it, and none would know to wait.
    IF two_phase AND current_setting('hybrid.announced', true) <> '' THEN
        RAISE feature_not_supported USING
            MESSAGE = 'cannot prepare a transaction that commits to the lake',
            HINT = 'Use hybrid.commit = ''log'', and CALL hybrid.flush() after COMMIT PREPARED.';
    END IF;
END $$;

-- The flush then copies the whole head, so nothing in the log needs an order. No row may be cold.
CREATE OR REPLACE FUNCTION hybrid_store.request_rebuild(table_id bigint, table_mode text) RETURNS void
LANGUAGE sql AS $$
    SELECT hybrid_store.append(table_id, 0, NULL, NULL), hybrid_store.secure_commit(table_id, table_mode)
$$;

-- Takes the table's ID, commit mode and shape as arguments, which an old snapshot cannot make stale.
CREATE OR REPLACE FUNCTION hybrid_store.log_row() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
    id bigint := TG_ARGV[0];
    shape integer := TG_ARGV[2];
    ignored text;  -- An assignment costs less than PERFORM, which starts an executor.
BEGIN
    IF hybrid_store.internal() THEN
        RETURN NULL;
    END IF;
    IF hybrid_store.elsewhere() THEN
        ignored := hybrid_store.refuse_elsewhere(TG_TABLE_SCHEMA);
    END IF;
    IF hybrid_store.may_be_backlogged(id) THEN
        ignored := hybrid_store.await_room(id);
    END IF;
    IF TG_OP <> 'INSERT' THEN
        ignored := hybrid_store.append(id, -1, shape, textin(record_out(OLD)));
    END IF;
    IF TG_OP <> 'DELETE' THEN
        -- The lake holds UTF-8, and text that has no such form must fail here rather than in the flush.
        IF getdatabaseencoding() <> 'UTF8' THEN
            PERFORM convert_to(textin(record_out(NEW)), 'UTF8');
        END IF;
        ignored := hybrid_store.append(id, 1, shape, textin(record_out(NEW)));
    END IF;
    ignored := hybrid_store.secure_commit(id, TG_ARGV[1]);
    RETURN NULL;
END $$;
CALL hybrid_store.make_canonical('hybrid_store.log_row()');

-- Takes the same arguments, and then the IDs of the table's balances. It comes before the TRUNCATE, since a user's AFTER
-- trigger may write to the table.
CREATE OR REPLACE FUNCTION hybrid_store.log_truncate() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    id bigint := TG_ARGV[0];
    companion regclass;
BEGIN
    PERFORM hybrid_store.refuse_elsewhere(TG_TABLE_SCHEMA), hybrid_store.request_rebuild(id, TG_ARGV[1]);
    -- By name, since an old snapshot may not see that they exist.
    FOR companion IN
        SELECT to_regclass(format('hybrid_store.stubs_%s', id))
        UNION ALL SELECT to_regclass(format('hybrid_store.totals_%s', n))
        FROM unnest(TG_ARGV[3:]) n
    LOOP
        CONTINUE WHEN companion IS NULL;
        EXECUTE format('TRUNCATE %s', companion);
    END LOOP;
    RETURN NULL;
END $$;

-- The log rows that a cursor has not consumed. Both arms use the index, however old the oldest open transaction is.
CREATE OR REPLACE FUNCTION hybrid_store.pending(table_id bigint, cursor pg_snapshot) RETURNS SETOF hybrid_store.log
LANGUAGE sql STABLE AS $$
    SELECT * FROM hybrid_store.log l WHERE l.table_id = $1 AND xid >= pg_snapshot_xmax($2)
    UNION ALL
    SELECT * FROM hybrid_store.log l WHERE l.table_id = $1 AND xid = ANY (ARRAY(SELECT pg_snapshot_xip($2)))
$$;

-- Their images, with the columns that the table has now.
CREATE OR REPLACE FUNCTION hybrid_store.pending_images(table_id bigint, cursor pg_snapshot, shapes jsonb)
RETURNS TABLE (copies smallint, image text) LANGUAGE sql STABLE AS $$
    SELECT copies, CASE WHEN shape = jsonb_array_length(shapes) - 1 THEN image
                        ELSE hybrid_store.reshape(image, shapes -> shape, shapes -> -1) END
    FROM hybrid_store.pending($1, $2)
$$;
