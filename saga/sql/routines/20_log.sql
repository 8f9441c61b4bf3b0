-- True while our own code moves rows or changes definitions. Only a superuser can set the first of the two settings.
CREATE OR REPLACE FUNCTION hybrid_store.internal() RETURNS boolean LANGUAGE sql STABLE
RETURN current_setting('session_replication_role') = 'replica' AND current_setting('hybrid.internal', true) IS NOT DISTINCT FROM 'on';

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
    ignored text;
BEGIN
    IF strpos(announced, mark) = 0 THEN
        ignored := set_config('hybrid.announced', announced || mark, true);
        ignored := hybrid_store.tell(json_build_object(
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
DECLARE
    ignored text;
BEGIN
    IF hybrid_store.commits_to_lake(table_mode) THEN
        ignored := hybrid_store.announce(table_id);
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

-- In some encodings, such as EUC_JP, two characters have one form in UTF-8, which is what the lake holds.
CREATE OR REPLACE FUNCTION hybrid_store.has_lossy_encoding() RETURNS boolean LANGUAGE sql STABLE
RETURN getdatabaseencoding() <> 'UTF8' AND pg_encoding_max_length(pg_char_to_encoding(getdatabaseencoding())) > 1;

-- It fails for text that has no form in UTF-8.
CREATE OR REPLACE FUNCTION hybrid_store.survives_utf8(image text) RETURNS boolean LANGUAGE sql STABLE
RETURN convert_from(convert_to(image, 'UTF8'), 'UTF8') = image COLLATE "C";

CREATE OR REPLACE FUNCTION hybrid_store.refuse_lossy_text(table_id bigint) RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    RAISE feature_not_supported USING
        MESSAGE = format('hybrid table %s cannot hold a character that would come back from UTF-8 as another',
                         (SELECT relid FROM hybrid_store.tables WHERE id = table_id)),
        DETAIL = format('Encoding %s has two codes for it, and the lake holds UTF-8.', getdatabaseencoding()),
        HINT = 'Store convert_from(convert_to(value, ''UTF8''), ''UTF8''), which looks the same.';
END $$;

-- An image is NULL if the change has none. It returns no segment, as it leaves its caller nothing to append.
CREATE OR REPLACE FUNCTION hybrid_store.log_with_care(
    id bigint, table_mode text, shape integer, schema name, old_image text, new_image text) RETURNS bigint
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET debug_print_plan = off AS $$
DECLARE
    ignored text;  -- An assignment costs less than PERFORM, which starts an executor.
BEGIN
    IF hybrid_store.elsewhere() THEN
        ignored := hybrid_store.refuse_elsewhere(schema);
    END IF;
    IF hybrid_store.may_be_backlogged(id) THEN
        ignored := hybrid_store.await_room(id);
    END IF;
    IF old_image IS NOT NULL THEN
        ignored := hybrid_store.append(id, -1, shape, old_image);
    END IF;
    IF new_image IS NOT NULL THEN
        IF getdatabaseencoding() <> 'UTF8' AND NOT hybrid_store.survives_utf8(new_image) THEN
            ignored := hybrid_store.refuse_lossy_text(id);
        END IF;
        ignored := hybrid_store.append(id, 1, shape, new_image);
    END IF;
    ignored := hybrid_store.secure_commit(id, table_mode);
    RETURN NULL;
END $$;

-- The current segment, or NULL if the session may need more of log_with_care than to append.
CREATE OR REPLACE FUNCTION hybrid_store.ordinary_segment() RETURNS bigint LANGUAGE sql
RETURN CASE WHEN current_setting('session_replication_role') = 'origin' AND current_setting('hybrid.commit', true) = 'log'
                 AND current_setting('synchronous_commit') <> 'off' AND current_setting('debug_print_plan') = 'off'
                 AND hybrid_store.elsewhere() IS NOT TRUE AND pg_sequence_last_value('hybrid_store.backlogged') = 0
            THEN pg_sequence_last_value('hybrid_store.current_segment') END;

-- Postgres can hold no text over 1 GB, and a row's image is escaped and encoded on its way to the lake and back.
-- The source is a query for rows of the table, which may use $1. Their text and bytea values are measured without being read.
CREATE OR REPLACE FUNCTION hybrid_store.refuse_large_rows(relid regclass, source text, fields anyelement) RETURNS bigint
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET debug_print_plan = off AS $$
DECLARE
    most_bytes CONSTANT bigint := 500000000;
    bytes text := (SELECT string_agg(format('%s::bigint * coalesce(octet_length(given.%I), 0)', CASE base.type WHEN 'bytea'::regtype THEN 2 ELSE 1 END, attname), ' + ')
                   FROM pg_attribute, hybrid_store.base_type(atttypid, atttypmod) base
                   WHERE attrelid = relid AND attnum > 0 AND NOT attisdropped AND base.type = ANY ('{bytea, text, varchar}'::regtype[]));
    too_large boolean;
BEGIN
    IF bytes IS NOT NULL THEN
        EXECUTE format('SELECT EXISTS (SELECT FROM (%s) given WHERE %s > $2)', source, bytes) INTO too_large USING fields, most_bytes;
    END IF;
    IF too_large THEN
        RAISE program_limit_exceeded USING MESSAGE = format('row is too large for hybrid table %s', relid),
            DETAIL = 'Its text and bytea values may take 500 MB in all, and a bytea counts twice.',
            HINT = 'Keep such values in a plain table, or as large objects.';
    END IF;
    RETURN NULL;
END $$;

-- The body of a table's row trigger. Every write pays for each call, argument and setting in it, so it is made for one
-- table and spells out the usual case. It may run under the client's search_path, and so qualifies every name.
CREATE OR REPLACE FUNCTION hybrid_store.log_body(id bigint, table_mode text, shape integer) RETURNS text LANGUAGE sql STABLE AS $$
    WITH images (old, new) AS (VALUES ('pg_catalog.textin(pg_catalog.record_out(OLD))', 'pg_catalog.textin(pg_catalog.record_out(NEW))'))
    SELECT format($body$
        DECLARE
            segment bigint := %1$s;
            ignored bigint;
        BEGIN
            -- No compression can bring a row that is too large below this.
            IF pg_catalog.pg_column_size(NEW) OPERATOR(pg_catalog.>) 900000 AND NOT hybrid_store.internal() THEN
                ignored := hybrid_store.refuse_large_rows(TG_RELID, 'SELECT ($1).*', NEW);
            END IF;
            IF %2$s NOT hybrid_store.internal() THEN  -- Not PERFORM, whose plan a client could have printed.
                segment := hybrid_store.log_with_care(%3$s, %4$L, %5$s, TG_TABLE_SCHEMA, %6$s, %7$s);
            END IF;
            RETURN NULL;
        END
    $body$, CASE WHEN table_mode = 'log' AND getdatabaseencoding() = 'UTF8' THEN 'hybrid_store.ordinary_segment()' ELSE 'NULL' END,
        (SELECT string_agg(format($arm$segment OPERATOR(pg_catalog.=) %1$s THEN
                IF TG_OP OPERATOR(pg_catalog.=) 'INSERT' THEN %2$s %4$s;
                ELSIF TG_OP OPERATOR(pg_catalog.=) 'UPDATE' THEN %2$s %3$s, %4$s;
                ELSE %2$s %3$s;
                END IF;
            ELSIF $arm$, n, format('INSERT INTO hybrid_store.log_%s (table_id, copies, shape, image) VALUES', n),
            format('(%s, -1, %s, %s)', id, shape, old), format('(%s, 1, %s, %s)', id, shape, new)), '' ORDER BY n)
         FROM generate_series(0, 3) n),
        id, table_mode, shape, old, new)
    FROM images
$$;

-- Takes the table's ID, its commit mode and the IDs of its balances, which as arguments an old snapshot cannot make stale.
-- It comes before the TRUNCATE, since a user's AFTER trigger may write to the table.
CREATE OR REPLACE FUNCTION hybrid_store.log_truncate() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    id bigint := TG_ARGV[0];
    companion regclass;
BEGIN
    PERFORM hybrid_store.refuse_elsewhere(TG_TABLE_SCHEMA), hybrid_store.request_rebuild(id, TG_ARGV[1]), hybrid_store.note_all_resident(id);
    -- By name, since an old snapshot may not see that they exist.
    FOR companion IN
        SELECT to_regclass(format('hybrid_store.stubs_%s', id))
        UNION ALL SELECT to_regclass(format('hybrid_store.totals_%s', n))
        FROM unnest(TG_ARGV[2:]) n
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

-- The same, less the caller's own. It steps over the open transactions, whose rows no one else can see. For a query
-- that runs every second, reading past those of a long COPY would take a core.
CREATE OR REPLACE FUNCTION hybrid_store.committed(table_id bigint, cursor pg_snapshot) RETURNS SETOF hybrid_store.log
LANGUAGE sql STABLE AS $$
    SELECT l.* FROM (
        SELECT lag(open, 1, '0') OVER (ORDER BY open), open
        FROM (SELECT pg_snapshot_xip(pg_current_snapshot()) UNION ALL SELECT pg_snapshot_xmax(pg_current_snapshot())) unseen (open)
    ) gaps (after, before), LATERAL (
        SELECT * FROM hybrid_store.log l WHERE l.table_id = $1 AND xid >= pg_snapshot_xmax($2) AND xid > after AND xid < before OFFSET 0) l
    UNION ALL
    SELECT * FROM hybrid_store.log l WHERE l.table_id = $1
      AND xid = ANY (ARRAY(SELECT ended FROM pg_snapshot_xip($2) ended WHERE pg_visible_in_snapshot(ended, pg_current_snapshot())))
$$;

-- Pending rows' images, with the columns that the table has now.
CREATE OR REPLACE FUNCTION hybrid_store.pending_images(table_id bigint, cursor pg_snapshot, shapes jsonb)
RETURNS TABLE (copies smallint, image text) LANGUAGE sql STABLE AS $$
    SELECT copies, CASE WHEN shape = jsonb_array_length(shapes) - 1 THEN image
                        ELSE hybrid_store.reshape(image, shapes -> shape, shapes -> -1) END
    FROM hybrid_store.pending($1, $2)
$$;
