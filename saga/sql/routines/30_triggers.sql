-- Makes one of our triggers exist and be enabled. A table is locked only if something has to change.
-- The definition is a format, with a place for the table and one for the call.
CREATE OR REPLACE PROCEDURE hybrid_store.ensure_trigger(
    relid regclass, name text, definition text, function text, arguments text[], always boolean) LANGUAGE plpgsql AS $$
DECLARE
    found_trigger pg_trigger := (SELECT g FROM pg_trigger g WHERE tgrelid = relid AND tgname = name);
    call text := format('hybrid_store.%I(%s)', function,
                        (SELECT string_agg(quote_literal(argument), ', ') FROM unnest(arguments) argument));
    wanted text := format('CREATE TRIGGER %I ', name) || format(definition, relid) || ' EXECUTE FUNCTION ' || call;
BEGIN
    IF pg_get_triggerdef(found_trigger.oid) IS DISTINCT FROM wanted THEN
        EXECUTE regexp_replace(wanted, '^CREATE', 'CREATE OR REPLACE');
        found_trigger.tgenabled := 'O';
    END IF;
    IF found_trigger.tgenabled <> (CASE WHEN always THEN 'A' ELSE 'O' END) THEN
        EXECUTE format('ALTER TABLE %s ENABLE %s TRIGGER %I', relid, CASE WHEN always THEN 'ALWAYS' END, name);
    END IF;
END $$;

-- Under another name one of our triggers would fire twice, or out of turn.
CREATE OR REPLACE PROCEDURE hybrid_store.refuse_own_trigger(trigger_id oid) LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM pg_trigger g JOIN pg_proc p ON p.oid = tgfoid
               WHERE g.oid = trigger_id AND pronamespace IN ('hybrid'::regnamespace, 'hybrid_store'::regnamespace)) THEN
        RAISE insufficient_privilege USING MESSAGE = 'this trigger belongs to hybridproxy, and cannot be altered';
    END IF;
END $$;

-- Makes a generated function exist. Stubs and totals are always probed by index, however few they were when
-- the plan was cached. A body must not depend on a plan's order of rows: inside CREATE EXTENSION none can be replaced.
CREATE OR REPLACE PROCEDURE hybrid_store.ensure_function(name text, body text, signature text DEFAULT '() RETURNS trigger')
LANGUAGE plpgsql AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM pg_proc WHERE pronamespace = 'hybrid_store'::regnamespace AND proname = name::name AND prosrc = body)
       OR current_setting('hybrid.regenerating', true) = 'on' THEN
        EXECUTE format($sql$
            CREATE OR REPLACE FUNCTION hybrid_store.%I%s LANGUAGE plpgsql SECURITY DEFINER
            SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
            SET plan_cache_mode = force_generic_plan %s AS %L
        $sql$, name, signature, CASE WHEN strpos(body, chr(92)) > 0 THEN 'SET standard_conforming_strings = on' END, body);
    END IF;
END $$;

-- Drops the generated functions with that prefix, but for those kept, and so their triggers.
CREATE OR REPLACE PROCEDURE hybrid_store.drop_functions(prefix text, kept text[]) LANGUAGE plpgsql AS $$
DECLARE
    function regprocedure;
BEGIN
    FOR function IN
        SELECT oid FROM pg_proc
        WHERE pronamespace = 'hybrid_store'::regnamespace AND starts_with(proname, prefix) AND proname <> ALL (kept)
    LOOP
        EXECUTE format('DROP FUNCTION %s CASCADE', function);
    END LOOP;
END $$;

-- The clauses that make a table's images canonical, or NULL if its types may need all of make_canonical's.
CREATE OR REPLACE FUNCTION hybrid_store.image_settings(relid regclass) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN every(clause IS NOT NULL) THEN string_agg(DISTINCT clause, ' ' ORDER BY clause) END
    FROM hybrid_store.types_in(relid), LATERAL (SELECT CASE
        WHEN typtype IN ('d', 'e') OR typoutput = 'array_out'::regproc
          OR oid = ANY ('{bool, int2, int4, int8, numeric, text, varchar, bpchar, uuid, json, jsonb}'::regtype[]) THEN ARRAY['']
        WHEN oid = ANY ('{date, timestamp}'::regtype[]) THEN ARRAY['SET DateStyle = ISO']
        WHEN oid = 'timestamptz'::regtype THEN ARRAY['SET DateStyle = ISO', 'SET TimeZone = "UTC"']
        WHEN oid = ANY ('{float4, float8}'::regtype[]) THEN ARRAY['SET extra_float_digits = 1']
        ELSE ARRAY[NULL] END) needed (clauses), unnest(clauses) clause
$$;

-- A function is named for its definition, and so is never replaced, which inside CREATE EXTENSION none can be.
CREATE OR REPLACE PROCEDURE hybrid_store.ensure_log_triggers(t hybrid_store.tables) LANGUAGE plpgsql AS $$
DECLARE
    settings text := hybrid_store.image_settings(t.relid);
    definition text := format('RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER %s AS %L',
                              settings, hybrid_store.log_body(t.id, t.commit_mode, jsonb_array_length(t.shapes) - 1));
    function text := format('log_%s_%s', t.id, left(hybrid_store.digest(definition || (settings IS NULL))::text, 8));
    missing boolean := to_regproc('hybrid_store.' || function) IS NULL;
    balances text[] := ARRAY(SELECT id FROM hybrid_store.balances WHERE table_id = t.id ORDER BY id);
    extension name;
BEGIN
    IF missing THEN
        EXECUTE format('CREATE FUNCTION hybrid_store.%s() %s', function, definition);
        IF settings IS NULL THEN
            CALL hybrid_store.make_canonical(to_regprocedure(format('hybrid_store.%s()', function)));
        END IF;
        FOR extension IN
            SELECT extname FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
            WHERE classid = 'pg_proc'::regclass AND objid = to_regproc('hybrid_store.' || function) AND deptype = 'e'
        LOOP
            EXECUTE format('ALTER EXTENSION %I DROP FUNCTION hybrid_store.%s()', extension, function);
        END LOOP;
    END IF;
    CALL hybrid_store.ensure_trigger(t.relid, 'hybrid log', 'AFTER INSERT OR DELETE OR UPDATE ON %s FOR EACH ROW', function, '{}', true);
    IF missing THEN
        CALL hybrid_store.drop_functions(format('log_%s_', t.id), ARRAY[function]);
    END IF;
    CALL hybrid_store.ensure_trigger(t.relid, '~hybrid truncate', 'BEFORE TRUNCATE ON %s FOR EACH STATEMENT',
                                     'log_truncate', ARRAY[t.id::text, t.commit_mode] || balances, true);
END $$;
