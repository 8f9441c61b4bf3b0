-- What we keep for a table follows the table's definition.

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

-- For rows that no trigger has seen.
CREATE OR REPLACE PROCEDURE hybrid_store.require_storable_rows(t hybrid_store.tables) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM hybrid_store.refuse_large_rows(t.relid, format('TABLE ONLY %s', t.relid), 0);
    IF getdatabaseencoding() <> 'UTF8' THEN
        EXECUTE format('SELECT hybrid_store.refuse_lossy_text($1) FROM ONLY %s head WHERE NOT hybrid_store.survives_utf8(hybrid_store.image(head.*))',
                       t.relid) USING t.id;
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
    -- A fact that went with a dropped column no longer matters, nor one about an enum's value that was deleted by hand.
    rebuild boolean := NOT hybrid_store.keeps_values(t, current_columns) OR EXISTS (
        SELECT FROM unnest(t.type_facts) fact
        WHERE fact <> ALL (facts) AND split_part(fact, ' ', 1) IN (SELECT split_part(unnest(facts), ' ', 1))
          AND (split_part(fact, ' ', 4) <> 'as' OR split_part(fact, ' ', 3) IN (SELECT split_part(unnest(facts), ' ', 3))));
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
        CALL hybrid_store.require_storable_rows(t);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.note_definition() RETURNS bigint LANGUAGE sql
RETURN setval('hybrid_store.last_definition', pg_current_xact_id()::text::bigint);

-- DDL acts on the latest catalogs, but we would look for the tables that it bears on with the transaction's old snapshot.
CREATE OR REPLACE PROCEDURE hybrid_store.require_known_tables() LANGUAGE plpgsql AS $$
DECLARE
    definer xid8 := pg_sequence_last_value('hybrid_store.last_definition')::text;
BEGIN
    IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable')
       AND NOT pg_visible_in_snapshot(definer, pg_current_snapshot()) AND pg_xact_status(definer) = 'committed' THEN
        RAISE serialization_failure USING
            MESSAGE = 'could not serialize access: a table was made hybrid, or began to evict, after this snapshot was taken';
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
        PERFORM hybrid_store.note_definition();
    END IF;
    CALL hybrid_store.log_definition(t, current_columns, altered);
    CALL hybrid_store.ensure_log_triggers(t);
    CALL hybrid_store.reconcile_stubs(t, old_columns, altered);
    CALL hybrid_store.reconcile_balances(t, altered);
    CALL hybrid_store.ensure_settings_trigger(t);
END $$;

-- The step of an upgrade that makes a table's functions and triggers anew, from the routines that are now installed.
CREATE OR REPLACE FUNCTION hybrid_store.regenerate(table_id bigint) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '100ms' SET hybrid.regenerating = 'on' SET client_min_messages = warning AS $$
DECLARE
    relation regclass := (SELECT relid FROM hybrid_store.tables WHERE id = table_id);
    companion regclass;
BEGIN
    DELETE FROM hybrid_store.upgrade_steps s WHERE s.table_id = regenerate.table_id AND step = 'regenerate';
    IF NOT FOUND OR relation IS NULL THEN
        RETURN;
    END IF;
    PERFORM hybrid_store.hold_head(relation, 'SHARE UPDATE EXCLUSIVE');  -- It keeps out DDL, but no reader or writer.
    -- pg_upgrade keeps every constraint, and renumbers it.
    UPDATE hybrid_store.cold_tables c SET proven = ARRAY(SELECT fact FROM hybrid_store.facts(relation) WHERE valid)
    WHERE c.table_id = regenerate.table_id AND hybrid_store.server() <> ALL (proven);
    FOR companion IN
        SELECT oid FROM pg_class WHERE relreplident <> 'f' AND oid IN (
            SELECT to_regclass(format('hybrid_store.stubs_%s', table_id))
            UNION ALL SELECT to_regclass(format('hybrid_store.totals_%s', id)) FROM hybrid_store.balances b WHERE b.table_id = regenerate.table_id)
    LOOP
        EXECUTE format('ALTER TABLE %s REPLICA IDENTITY FULL', companion);
    END LOOP;
    CALL hybrid_store.reconcile(relation);
END $$;
