-- A table's options and balances, and how they travel in a dump.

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
    PERFORM hybrid_store.owned_table(relation);
    CALL hybrid_store.apply_arrangement(t, options);
    CALL hybrid_store.ensure_log_triggers(t);
    CALL hybrid_store.ensure_settings_trigger(t);
    IF t.resident_rows < 0 THEN
        CALL hybrid_store.stop_evicting(t);
    END IF;
END $$;

-- A trigger that calls this does nothing. It is there for pg_dump, which writes out its argument after the rows.
CREATE OR REPLACE FUNCTION hybrid.settings() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RETURN NULL;
END $$;

CREATE OR REPLACE PROCEDURE hybrid_store.ensure_settings_trigger(t hybrid_store.tables) LANGUAGE plpgsql AS $$
DECLARE
    settings jsonb := jsonb_strip_nulls(jsonb_build_object(
        'resident_rows', t.resident_rows, 'commit', nullif(t.commit_mode, 'log'),
        'sort_by', hybrid_store.print_arrangement(t, t.sort_by, false),
        'partition_by', hybrid_store.print_arrangement(t, t.partition_by, true),
        'balances', (SELECT jsonb_object_agg(name, hybrid_store.column_names(t.relid, amount || dimensions))
                     FROM hybrid_store.balances WHERE table_id = t.id)));
    present jsonb := (SELECT hybrid_store.settings_in(oid) FROM pg_trigger WHERE tgrelid = t.relid AND tgname = 'hybrid settings');
BEGIN
    IF settings = '{}' AND present IS NOT NULL THEN
        EXECUTE format('DROP TRIGGER "hybrid settings" ON %s', t.relid);
    ELSIF settings <> coalesce(present, '{}') THEN
        EXECUTE format('CREATE OR REPLACE TRIGGER "hybrid settings" AFTER TRUNCATE ON %s EXECUTE FUNCTION hybrid.settings(%L)', t.relid, settings);
    END IF;
END $$;

-- NULL for any other trigger.
CREATE OR REPLACE FUNCTION hybrid_store.settings_in(trigger_id oid) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT convert_from(rtrim(tgargs, '\x00'), getdatabaseencoding())::jsonb FROM pg_trigger
    WHERE oid = trigger_id AND tgfoid = 'hybrid.settings'::regproc AND tgnargs = 1
$$;

-- Follows the CREATE TRIGGER of a dump.
CREATE OR REPLACE FUNCTION hybrid_store.restore_options(trigger_id oid) RETURNS void LANGUAGE plpgsql
SET session_replication_role = replica SET hybrid.internal = 'on' SET client_min_messages = warning AS $$
DECLARE
    settings jsonb := hybrid_store.settings_in(trigger_id);
    relation regclass := (SELECT tgrelid FROM pg_trigger WHERE oid = trigger_id);
BEGIN
    CALL hybrid_store.apply_options(relation, settings);
    PERFORM hybrid.add_balance(relation, name, columns[1], columns[2:])
    FROM (SELECT key, ARRAY(SELECT jsonb_array_elements_text(value)) FROM jsonb_each(settings -> 'balances')) given (name, columns)
    WHERE name NOT IN (SELECT b.name FROM hybrid_store.balances b JOIN hybrid_store.tables t ON t.id = table_id WHERE relid = relation);
END $$;
