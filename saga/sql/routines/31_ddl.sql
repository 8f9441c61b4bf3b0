-- Event triggers follow DDL from any connection, in its own transaction.

CREATE OR REPLACE PROCEDURE hybrid_store.retire(t hybrid_store.tables) LANGUAGE plpgsql AS $$
BEGIN
    CALL hybrid_store.drop_guard(t.relid);
    CALL hybrid_store.drop_stubs(t);
    CALL hybrid_store.drop_balances(t, NULL);
    CALL hybrid_store.drop_functions(format('log_%s_', t.id), '{}');
    IF EXISTS (SELECT FROM pg_class WHERE oid = t.relid) THEN
        EXECUTE (SELECT string_agg(format('DROP TRIGGER IF EXISTS %I ON %s', name, t.relid), ';')
                 FROM unnest('{~hybrid truncate, hybrid settings}'::text[]) name);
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
    -- A trigger sees NULL in it, and so would the lake.
    IF EXISTS (SELECT FROM pg_attribute WHERE attrelid = relid AND attgenerated = 'v') THEN
        RAISE feature_not_supported USING
            MESSAGE = format('hybrid table %s cannot have a virtual generated column', relid), HINT = 'Declare it STORED.';
    END IF;
END $$;

-- Whether old rows keep their text, and their Iceberg types, under a table's new columns. New ones must be NULL.
CREATE OR REPLACE FUNCTION hybrid_store.keeps_values(t hybrid_store.tables, columns jsonb) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT t.columns IS NOT NULL AND bool_and(CASE
        WHEN was IS NULL THEN NOT (SELECT atthasmissing FROM pg_attribute WHERE attrelid = t.relid AND attnum = (becomes -> 'number')::smallint)
        ELSE was -> 'type' = becomes -> 'type'
             OR ARRAY[was #>> '{type,oid}', becomes #>> '{type,oid}']::oid[] <@ '{text, varchar}'::regtype[]::oid[]
    END)
    FROM jsonb_array_elements(columns) becomes LEFT JOIN jsonb_array_elements(t.columns) was ON was -> 'number' = becomes -> 'number'
$$;

-- Logs a change of columns or key, in order with the rows. It returns the numbers of the columns that were dropped or
-- declared anew, or NULL if every row has been rewritten.
CREATE OR REPLACE PROCEDURE hybrid_store.log_definition(INOUT t hybrid_store.tables, current_columns jsonb, OUT altered smallint[])
LANGUAGE plpgsql AS $$
DECLARE
    facts text[] := hybrid_store.type_facts(t.relid);
    shape jsonb := jsonb_path_query_array(current_columns, '$[*].number');
    -- A fact that went with a dropped column no longer matters.
    rebuild boolean := NOT hybrid_store.keeps_values(t, current_columns) OR EXISTS (
        SELECT FROM unnest(t.type_facts) fact
        WHERE fact <> ALL (facts) AND split_part(fact, ' ', 1) IN (SELECT split_part(unnest(facts), ' ', 1)));
    changed boolean := rebuild OR t.columns <> current_columns OR t.key IS DISTINCT FROM hybrid_store.primary_key(t.relid);
BEGIN
    IF NOT rebuild THEN
        altered := ARRAY(SELECT (was -> 'number')::smallint FROM jsonb_array_elements(t.columns) was
                         WHERE NOT current_columns @> jsonb_build_array(was - 'name'));
    END IF;
    IF changed OR NOT (t.type_facts @> facts AND t.type_facts <@ facts) THEN
        UPDATE hybrid_store.tables
        SET columns = current_columns, key = hybrid_store.primary_key(relid), type_facts = facts, generation = generation + rebuild::integer,
            shapes = CASE WHEN shapes -> -1 = shape THEN shapes ELSE shapes || jsonb_build_array(shape) END
        WHERE id = t.id RETURNING * INTO t;
    END IF;
    IF changed THEN
        -- ALTER TYPE does not lock the tables that use the type, and no writer of old images may outlast it.
        EXECUTE format('LOCK ONLY %s', t.relid);
        CALL hybrid_store.require_storable(t.relid);
        PERFORM hybrid_store.append(t.id, 0, CASE WHEN NOT rebuild THEN jsonb_array_length(t.shapes) - 1 END, NULL),
                hybrid_store.secure_commit(t.id, t.commit_mode);
    END IF;
    IF rebuild THEN
        CALL hybrid_store.require_resident(t);
    END IF;
END $$;

-- Brings everything that we keep for a relation in line with its definition.
CREATE OR REPLACE PROCEDURE hybrid_store.reconcile(relation regclass) LANGUAGE plpgsql AS $$
DECLARE
    t hybrid_store.tables := (SELECT t FROM hybrid_store.tables t WHERE relid = relation);
    old_columns jsonb := t.columns;
    current_columns jsonb;
    altered smallint[];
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
        INSERT INTO hybrid_store.ledger (table_id, circle, paused) SELECT t.id, t.id, paused FROM hybrid_store.upkeep;
    END IF;
    CALL hybrid_store.log_definition(t, current_columns, altered);
    CALL hybrid_store.ensure_log_triggers(t);
    CALL hybrid_store.reconcile_stubs(t, old_columns, altered);
    CALL hybrid_store.reconcile_balances(t, altered);
    CALL hybrid_store.ensure_settings_trigger(t);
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

CREATE OR REPLACE PROCEDURE hybrid_store.announce_ddl() LANGUAGE sql AS $$
    SELECT pg_notify('hybridproxy', 'catalog'), hybrid_store.tell('{"kind": "catalog"}') WHERE EXISTS (SELECT FROM hybrid_store.tables)
$$;

-- A change to one table may bear on its heirs and parents, and on those that it has foreign keys with. A change to a type, a
-- function or the like may bear on any table that has stubs or a user's type.
CREATE OR REPLACE PROCEDURE hybrid_store.reconcile_around(relations oid[], far_reaching boolean) LANGUAGE plpgsql AS $$
DECLARE
    relation regclass;
BEGIN
    FOR relation IN
        WITH RECURSIVE heirs (relid) AS (
            SELECT unnest(relations)
            UNION  -- A typed table follows its type.
            SELECT objid FROM pg_class c JOIN pg_depend ON refclassid = 'pg_type'::regclass AND refobjid = reltype
            WHERE c.oid = ANY (relations) AND relkind = 'c' AND classid = 'pg_class'::regclass AND objsubid = 0
            UNION
            SELECT inhrelid FROM heirs JOIN pg_inherits ON inhparent = relid)
        TABLE heirs
        UNION
        SELECT t.relid FROM hybrid_store.tables t LEFT JOIN hybrid_store.cold_tables cold ON cold.table_id = t.id
        WHERE t.relid IS NOT NULL AND (
            (far_reaching AND (cold.table_id IS NOT NULL OR t.type_facts <> '{}'))
            OR (cardinality(relations) > 0 AND t.type_facts <> '{}')
            OR (far_reaching AND t.relid IN (SELECT srrelid FROM pg_subscription_rel))
            OR t.relid IN (SELECT inhparent FROM pg_inherits WHERE inhrelid = ANY (relations))
            OR (cold.table_id IS NOT NULL AND EXISTS (
                SELECT FROM pg_constraint WHERE (conrelid = t.relid AND confrelid = ANY (relations))
                                             OR (confrelid = t.relid AND conrelid = ANY (relations))
                UNION ALL
                SELECT FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
                WHERE tgrelid = ANY (relations) AND p.proname ^@ format('cold_%s_', t.id))))
        ORDER BY 1
    LOOP
        CALL hybrid_store.reconcile(relation);
    END LOOP;
    CALL hybrid_store.announce_ddl();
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
            -- A policy or a rule may read a view that has been replaced.
            far_reaching := far_reaching OR (command.object_type = 'view' AND EXISTS (
                SELECT FROM pg_depend WHERE refclassid = command.classid AND refobjid = command.objid AND deptype = 'n'
                   AND objid NOT IN (SELECT oid FROM pg_rewrite WHERE ev_class = command.objid)));
        ELSIF command.classid = 'pg_trigger'::regclass THEN
            relations := relations || (SELECT tgrelid FROM pg_trigger WHERE oid = command.objid);
            IF command.command_tag = 'ALTER TRIGGER' THEN
                CALL hybrid_store.refuse_own_trigger(command.objid);
            END IF;
            CALL hybrid_store.restore_settings(command.objid);
        ELSIF command.classid = 'pg_constraint'::regclass THEN
            relations := relations || (SELECT conrelid FROM pg_constraint WHERE oid = command.objid);
        -- An extension makes hundreds of objects, and one that nothing uses yet bears on no table.
        ELSIF command.classid = 'pg_proc'::regclass THEN
            far_reaching := far_reaching OR EXISTS (SELECT FROM pg_depend WHERE refclassid = command.classid AND refobjid = command.objid);
        ELSIF command.command_tag !~ '^(GRANT|REVOKE|COMMENT|ALTER OPERATOR FAMILY|CREATE (OPERATOR|CAST|TYPE|DOMAIN|SCHEMA|EXTENSION))' THEN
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
    CALL hybrid_store.mirror_privileges();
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
    options jsonb := nullif(current_setting('hybrid.table_options', true), '');
BEGIN
    IF hybrid_store.internal() THEN
        RETURN;
    END IF;
    PERFORM hybrid_store.refuse_elsewhere('');
    CASE TG_EVENT
        WHEN 'table_rewrite' THEN
            -- USING can change every value and leave the type as it was.
            UPDATE hybrid_store.tables SET columns = NULL
            WHERE relid = pg_event_trigger_table_rewrite_oid();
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
