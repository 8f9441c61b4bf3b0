-- Event triggers follow DDL from any connection, in its own transaction.

CREATE OR REPLACE PROCEDURE hybrid_store.retire(t hybrid_store.tables) LANGUAGE plpgsql AS $$
BEGIN
    CALL hybrid_store.drop_stubs(t);
    CALL hybrid_store.drop_balances(t, NULL);
    IF EXISTS (SELECT FROM pg_class WHERE oid = t.relid) THEN
        EXECUTE format('DROP TRIGGER IF EXISTS "hybrid log" ON %1$s; DROP TRIGGER IF EXISTS "hybrid truncate" ON %1$s', t.relid);
    END IF;
    UPDATE hybrid_store.tables SET relid = NULL WHERE id = t.id;
END $$;

CREATE OR REPLACE PROCEDURE hybrid_store.require_storable(relid regclass) LANGUAGE plpgsql AS $$
DECLARE
    unstable regtype := (SELECT min(oid) FROM hybrid_store.types_in(relid)
                         WHERE oid < 16384 AND typtype = 'b' AND (typname ^@ 'reg' OR typname = 'aclitem'));
BEGIN
    IF unstable IS NOT NULL THEN
        RAISE feature_not_supported USING
            MESSAGE = format('hybrid table %s cannot hold type %s', relid, unstable),
            DETAIL = 'Its text changes when the object that it names is renamed.', HINT = 'Store it as oid or as text.';
    END IF;
END $$;

-- Brings everything that we keep for a relation in line with its definition.
CREATE OR REPLACE PROCEDURE hybrid_store.reconcile(relation regclass) LANGUAGE plpgsql AS $$
DECLARE
    t hybrid_store.tables := (SELECT t FROM hybrid_store.tables t WHERE relid = relation);
    current_columns jsonb;
    current_facts text[];
    reshaped boolean;
BEGIN
    -- Temporary and unlogged tables stay plain, since the lake would outlive their rows.
    SELECT hybrid_store.columns(relation) INTO current_columns FROM pg_class c JOIN pg_am ON pg_am.oid = relam
    WHERE c.oid = relation AND amname = 'hybrid' AND relkind = 'r' AND relpersistence = 'p';
    IF current_columns IS NULL THEN
        IF t.id IS NOT NULL THEN
            IF EXISTS (SELECT FROM pg_class WHERE oid = relation) THEN
                CALL hybrid_store.require_resident(t);
            END IF;
            CALL hybrid_store.retire(t);
        END IF;
        RETURN;
    END IF;

    IF t.id IS NULL THEN
        INSERT INTO hybrid_store.tables (relid) VALUES (relation) ON CONFLICT DO NOTHING RETURNING * INTO t;
        INSERT INTO hybrid_store.ledger (table_id) VALUES (t.id);
    END IF;
    current_facts := hybrid_store.type_facts(relation);
    reshaped := t.columns IS DISTINCT FROM current_columns OR NOT current_facts @> t.type_facts;
    IF reshaped THEN
        -- ALTER TYPE does not lock the tables that use the type, and no writer of old images may outlast it.
        EXECUTE format('LOCK ONLY %s', relation);
        CALL hybrid_store.require_storable(relation);
        CALL hybrid_store.require_resident(t);
        PERFORM hybrid_store.request_rebuild(t.id, t.commit_mode);
    END IF;
    IF reshaped OR NOT t.type_facts @> current_facts THEN
        UPDATE hybrid_store.tables SET columns = current_columns, type_facts = current_facts WHERE id = t.id RETURNING * INTO t;
    END IF;
    CALL hybrid_store.ensure_log_triggers(t);
    CALL hybrid_store.reconcile_stubs(t, reshaped);
    CALL hybrid_store.reconcile_balances(t, reshaped);
END $$;

-- Applies --hybrid-tables to a table that has just been created.
CREATE OR REPLACE PROCEDURE hybrid_store.adopt(relation regclass) LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace JOIN pg_am ON pg_am.oid = relam
               WHERE c.oid = relation AND amname <> 'hybrid' AND relkind = 'r' AND relpersistence = 'p'
                 AND nspname || '.' || relname LIKE ANY ((hybrid_store.session()).new_tables)) THEN
        EXECUTE format('ALTER TABLE %s SET ACCESS METHOD hybrid', relation);
    END IF;
END $$;

-- Postgres rejects hybrid.* table options, so the proxy takes them out of the statement and leaves them in a setting.
-- A null value stands for RESET.
CREATE OR REPLACE PROCEDURE hybrid_store.apply_options(relation regclass, options jsonb) LANGUAGE plpgsql AS $$
DECLARE
    t hybrid_store.tables;
BEGIN
    UPDATE hybrid_store.tables SET
        resident_rows = CASE WHEN options ? 'resident_rows' THEN (options ->> 'resident_rows')::bigint ELSE resident_rows END,
        commit_mode = CASE WHEN options ? 'commit' THEN coalesce(options ->> 'commit', 'log') ELSE commit_mode END
    WHERE relid = relation RETURNING * INTO t;
    IF t.id IS NULL THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s is not a hybrid table, so it takes no hybrid.* options', relation),
            HINT = 'Create it with USING hybrid, or run ALTER TABLE ... SET ACCESS METHOD hybrid.';
    END IF;
    CALL hybrid_store.ensure_log_triggers(t);
    IF t.resident_rows < 0 THEN
        CALL hybrid_store.stop_evicting(t);
    END IF;
END $$;

-- A change to one table may bear on those that it has foreign keys with. A change to a type, a function or the like
-- may bear on any table that has stubs or a user's type.
CREATE OR REPLACE PROCEDURE hybrid_store.reconcile_around(relations oid[], far_reaching boolean) LANGUAGE plpgsql AS $$
DECLARE
    relation regclass;
BEGIN
    FOR relation IN
        SELECT unnest(relations)
        UNION
        SELECT t.relid FROM hybrid_store.tables t LEFT JOIN hybrid_store.cold_tables cold ON cold.table_id = t.id
        WHERE t.relid IS NOT NULL AND (
            (far_reaching AND (cold.table_id IS NOT NULL OR t.type_facts <> '{}'))
            OR (cardinality(relations) > 0 AND t.type_facts <> '{}')
            OR (cold.table_id IS NOT NULL AND EXISTS (
                SELECT FROM pg_constraint WHERE (conrelid = t.relid AND confrelid = ANY (relations))
                                             OR (confrelid = t.relid AND conrelid = ANY (relations))
                UNION ALL
                SELECT FROM pg_inherits WHERE (inhrelid = t.relid AND inhparent = ANY (relations))
                                           OR (inhparent = t.relid AND inhrelid = ANY (relations))
                UNION ALL
                SELECT FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
                WHERE tgrelid = ANY (relations) AND p.proname ^@ format('cold_%s_', t.id))))
        ORDER BY 1
    LOOP
        CALL hybrid_store.reconcile(relation);
    END LOOP;
    IF EXISTS (SELECT FROM hybrid_store.tables) THEN
        PERFORM pg_notify('hybridproxy', 'catalog'), hybrid_store.tell('{"kind": "catalog"}');
    END IF;
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.follow_ddl(options jsonb) RETURNS void LANGUAGE plpgsql
SET session_replication_role = replica SET hybrid.internal = 'on' SET client_min_messages = warning AS $$
DECLARE
    command record;
    tables oid[] := '{}';
    relations oid[] := '{}';
    far_reaching boolean := false;
BEGIN
    FOR command IN
        SELECT command_tag, object_type, classid, objid FROM pg_event_trigger_ddl_commands()
        WHERE schema_name IS NULL OR schema_name NOT IN ('hybrid', 'hybrid_session', 'hybrid_store')
    LOOP
        IF command.classid = 'pg_class'::regclass THEN
            relations := relations || coalesce((SELECT indrelid FROM pg_index WHERE indexrelid = command.objid), command.objid);
        ELSIF command.classid = 'pg_trigger'::regclass THEN
            relations := relations || (SELECT tgrelid FROM pg_trigger WHERE oid = command.objid);
        ELSIF command.classid = 'pg_constraint'::regclass THEN
            relations := relations || (SELECT conrelid FROM pg_constraint WHERE oid = command.objid);
        ELSIF command.command_tag NOT IN ('GRANT', 'REVOKE', 'COMMENT') THEN
            far_reaching := true;
        END IF;
        IF command.object_type = 'table' THEN
            tables := tables || command.objid;
            IF command.command_tag IN ('CREATE TABLE', 'CREATE TABLE AS', 'SELECT INTO') THEN
                CALL hybrid_store.drop_guard(command.objid);  -- LIKE ... INCLUDING STATISTICS copies it.
                CALL hybrid_store.adopt(command.objid);
            END IF;
        END IF;
    END LOOP;
    CALL hybrid_store.reconcile_around(relations, far_reaching);
    IF options IS NOT NULL AND tables <> '{}' THEN
        CALL hybrid_store.apply_options(tables[1], options);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.follow_drops() RETURNS void LANGUAGE plpgsql
SET session_replication_role = replica SET hybrid.internal = 'on' SET client_min_messages = warning AS $$
DECLARE
    relations oid[] := ARRAY(
        SELECT CASE WHEN classid = 'pg_class'::regclass THEN objid
                    ELSE to_regclass(format('%I.%I', address_names[1], address_names[2])) END
        FROM pg_event_trigger_dropped_objects()
        WHERE object_type IN ('table', 'table column', 'table constraint', 'trigger') AND NOT is_temporary);
    -- A dropped object cannot say which table it belonged to.
    far_reaching boolean := EXISTS (SELECT FROM pg_event_trigger_dropped_objects() WHERE NOT is_temporary);
    dropped hybrid_store.tables;
BEGIN
    FOR dropped IN
        SELECT t.* FROM hybrid_store.tables t
        WHERE relid = ANY (relations) AND NOT EXISTS (SELECT FROM pg_class WHERE oid = relid)
    LOOP
        CALL hybrid_store.retire(dropped);
    END LOOP;
    CALL hybrid_store.reconcile_around(array_remove(relations, NULL), far_reaching);
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.on_ddl() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    column_rewrite CONSTANT integer := 4;
    options jsonb := nullif(current_setting('hybrid.table_options', true), '');
BEGIN
    IF hybrid_store.internal() THEN
        RETURN;
    END IF;
    CASE TG_EVENT
        WHEN 'table_rewrite' THEN
            -- USING can change every value and leave the type as it was.
            UPDATE hybrid_store.tables SET columns = NULL
            WHERE relid = pg_event_trigger_table_rewrite_oid() AND pg_event_trigger_table_rewrite_reason() & column_rewrite <> 0;
        WHEN 'sql_drop' THEN
            -- ALTER TABLE is followed once, at its end.
            IF TG_TAG <> 'ALTER TABLE' THEN
                PERFORM hybrid_store.follow_drops();
            END IF;
        ELSE
            PERFORM set_config('hybrid.table_options', '', true) WHERE options IS NOT NULL;
            PERFORM hybrid_store.follow_ddl(options);
    END CASE;
END $$;
