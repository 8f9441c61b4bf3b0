-- The guard stops any query that the proxy has not planned from seeing only the resident rows. It refuses whatever it
-- cannot show to be safe, and reads no SQL to decide.

-- A PG_CONTEXT less its innermost line, or NULL if it has no other. Each function and each statement that a function runs
-- takes at least one line, in any language of messages.
CREATE OR REPLACE FUNCTION hybrid_session.callers(context text) RETURNS text LANGUAGE sql IMMUTABLE
RETURN substr(context, nullif(strpos(context, chr(10)), 0) + 1);

CREATE OR REPLACE FUNCTION hybrid_session.digest(words text) RETURNS text LANGUAGE sql STABLE
RETURN encode(sha256(convert_to(words, 'UTF8')), 'hex');

-- Our triggers run just before a foreign key's own, and from the same place. They pass their PG_CONTEXT, and the digests of
-- the latest 16 are kept, since a statement may call functions that write.
CREATE OR REPLACE FUNCTION hybrid_store.note_trigger_callers(context text) RETURNS text LANGUAGE sql
RETURN CASE WHEN hybrid_session.callers(context) IS NOT NULL THEN set_config('hybrid.callers_' || pg_trigger_depth()::text, left(
    hybrid_session.digest(hybrid_session.callers(context))
    || replace(coalesce(current_setting('hybrid.callers_' || pg_trigger_depth()::text, true), ''), hybrid_session.digest(hybrid_session.callers(context)), ''),
    16 * 64), true) END;

-- A deferred check may run from elsewhere, such as a procedure's COMMIT. This queues a trigger of ours ahead of it. It is the
-- condition of a trigger that never fires, since only a condition runs before the row's own check is queued.
CREATE OR REPLACE FUNCTION hybrid_session.precede_deferred_keys() RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF current_setting('hybrid.deferred_keys', true) IS DISTINCT FROM 'on' THEN
        PERFORM set_config('hybrid.deferred_keys', 'on', true);
        SET CONSTRAINTS hybrid_store."hybrid deferred keys" DEFERRED;
        INSERT INTO hybrid_store.deferred_keys DEFAULT VALUES ON CONFLICT DO NOTHING;
    END IF;
    RETURN false;
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.before_deferred_keys() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off AS $$
DECLARE
    context text;
BEGIN
    GET DIAGNOSTICS context = PG_CONTEXT;
    PERFORM hybrid_store.note_trigger_callers(context), set_config('hybrid.deferred_keys', 'off', true);
    DELETE FROM hybrid_store.deferred_keys WHERE xid = NEW.xid;
    RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION hybrid_session.own_callers() RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    context text;
BEGIN
    GET DIAGNOSTICS context = PG_CONTEXT;
    RETURN hybrid_session.callers(context);
END $$;

-- Whether a context begins with a statement, and not with a function. It learns how Postgres introduces one by running one.
CREATE OR REPLACE FUNCTION hybrid_session.begins_with_statement(callers text) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    statement CONSTANT text := 'SELECT hybrid_session.own_callers()';
    example text;
BEGIN
    EXECUTE statement INTO example;
    RETURN starts_with(callers, split_part(example, statement, 1));
END $$;

-- Whether the query that is being planned is a foreign key's check or action, whose rows our triggers have loaded. Such a
-- query is all that stands between its trigger's callers and the guard, where a user's trigger function has a line of
-- its own. A trigger in C has none, but only a foreign key's takes on another user's identity, which forbids SET ROLE.
CREATE OR REPLACE FUNCTION hybrid_session.plans_foreign_key(callers text) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    trigger_callers text := hybrid_session.callers(callers);
    noted text := coalesce(current_setting('hybrid.callers_' || pg_trigger_depth(), true), '');
BEGIN
    IF pg_trigger_depth() = 0 OR callers IS NULL OR (trigger_callers IS NOT NULL AND strpos(noted, hybrid_session.digest(trigger_callers)) = 0) THEN
        RETURN false;
    ELSIF NOT hybrid_session.begins_with_statement(callers) THEN  -- A loop over EXECUTE or EXPLAIN has only its function's line.
        RETURN false;
    END IF;
    BEGIN
        PERFORM set_config('role', current_setting('role'), true);
        RETURN false;
    EXCEPTION WHEN insufficient_privilege THEN
        RETURN true;
    END;
END $$;

-- ANALYZE, CLUSTER and index builds call the guard too. A query would hold one of these locks, and if an earlier one
-- does, the backend's report of its progress shows what it is doing now.
CREATE OR REPLACE FUNCTION hybrid_store.is_maintaining(relid regclass) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM pg_locks WHERE pid = pg_backend_pid() AND relation = relid
                      AND mode IN ('AccessShareLock', 'RowShareLock', 'RowExclusiveLock')) THEN
        RETURN true;
    END IF;
    PERFORM pg_stat_clear_snapshot();
    RETURN EXISTS (SELECT FROM unnest('{ANALYZE, CLUSTER, CREATE INDEX}'::text[]) command, pg_stat_get_progress_info(command) progress
                   WHERE progress.pid = pg_backend_pid() AND progress.relid = is_maintaining.relid);
END $$;

-- Records that the table has no cold row, and that the caller's locks keep it so until the transaction ends.
CREATE OR REPLACE FUNCTION hybrid_store.note_all_resident(table_id bigint) RETURNS text LANGUAGE sql
RETURN set_config('hybrid.all_resident', format('%s,%s,', current_setting('hybrid.all_resident', true), table_id), true);

-- Keeps the plan that is being made from being used again. Postgres forbids that while it builds an index, which keeps no plan.
CREATE OR REPLACE FUNCTION hybrid_session.discard_plans() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DISCARD PLANS;
EXCEPTION WHEN insufficient_privilege THEN
END $$;

CREATE OR REPLACE FUNCTION hybrid_session.guard_unplanned(table_id bigint, made_by xid8) RETURNS boolean
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    relation regclass;
BEGIN
    IF hybrid_store.internal() THEN
        RETURN true;
    ELSIF strpos(current_setting('hybrid.all_resident', true), format(',%s,', table_id)) > 0 THEN
        PERFORM hybrid_session.discard_plans();
        RETURN true;
    ELSIF NOT EXISTS (SELECT FROM hybrid_store.cold_tables c WHERE c.table_id = guard_unplanned.table_id AND guarded) THEN
        IF pg_visible_in_snapshot(made_by, pg_current_snapshot()) THEN  -- Every row has come back since.
            RETURN true;
        -- A snapshot from before the first eviction sees every row in the head, but its plan must not outlive it.
        ELSIF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
            PERFORM hybrid_session.discard_plans();
            RETURN true;
        END IF;
    END IF;
    relation := (SELECT relid FROM hybrid_store.tables WHERE id = table_id);
    IF relation IS NOT NULL AND hybrid_store.is_maintaining(relation) THEN
        RETURN true;
    END IF;
    RAISE feature_not_supported USING
        MESSAGE = format('hybrid table %s keeps rows in the lake, which this query cannot reach', relation),
        DETAIL = 'A function, a trigger, a DO block or a connection that bypasses hybridproxy would see only the resident rows.',
        HINT = format('Send the query itself through hybridproxy, or run ALTER TABLE %s SET (hybrid.resident_rows = -1).', relation);
END $$;

-- Postgres folds the expressions of a table's statistics whenever it plans a query on the table, and so calls this.
-- It is made anew each time that the table starts evicting, by the transaction that it names.
CREATE OR REPLACE FUNCTION hybrid_session.guard(table_id bigint, made_by xid8) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    admitted text := current_setting('hybrid.admitted', true);
    callers text;
BEGIN
    GET DIAGNOSTICS callers = PG_CONTEXT;
    callers := hybrid_session.callers(callers);
    IF callers IS NULL AND strpos(admitted, format(',%s,', table_id)) > 0
       AND strpos(admitted, hybrid_session.digest(current_query())) > 0 THEN
        IF strpos(admitted, ' once') > 0 THEN  -- A function could run the same prepared statement, and so use this plan.
            PERFORM hybrid_session.discard_plans();
        END IF;
        RETURN true;
    END IF;
    RETURN hybrid_session.plans_foreign_key(callers) OR hybrid_session.guard_unplanned(table_id, made_by);
END $$;

-- Postgres merges a SQL function that returns a set into the query that calls it, where the guard would take its reads for
-- the admitted statement's. This gives a query of each one that some relations' policies, rules and views call.
CREATE OR REPLACE FUNCTION hybrid_session.merged_functions(relations oid[]) RETURNS SETOF text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY
    WITH RECURSIVE reached (class, id) AS (
        SELECT 'pg_class'::regclass::oid, unnest(relations)
        UNION
        SELECT next.* FROM reached, LATERAL (
            SELECT tableoid, oid FROM pg_rewrite WHERE class = 'pg_class'::regclass AND ev_class = id
              AND EXISTS (SELECT FROM pg_class c WHERE c.oid = id AND relkind <> 'm')
            UNION ALL SELECT tableoid, oid FROM pg_policy WHERE class = 'pg_class'::regclass AND polrelid = id
            UNION ALL SELECT refclassid, refobjid FROM pg_depend
                      WHERE class IN ('pg_rewrite'::regclass, 'pg_policy'::regclass) AND classid = class AND objid = id) next)
    -- Arguments that are not constants keep Postgres from leaving out any part of the body.
    SELECT format('SELECT FROM (SELECT %s OFFSET 0) given, %s.%I(%s)', nulls, pronamespace::regnamespace, proname, arguments)
    FROM reached JOIN pg_proc p ON class = 'pg_proc'::regclass AND p.oid = id JOIN pg_language l ON l.oid = prolang, LATERAL (
        SELECT string_agg(format('NULL::%s AS a%s', type::regtype, n), ', ' ORDER BY n),
               string_agg(format('%s given.a%s', CASE WHEN provariadic <> 0 AND n = pronargs THEN 'VARIADIC' END, n), ', ' ORDER BY n)
        FROM unnest(proargtypes) WITH ORDINALITY declared (type, n)) call (nulls, arguments)
    WHERE lanname = 'sql' AND proretset AND provolatile <> 'v' AND NOT prosecdef AND NOT proisstrict AND proconfig IS NULL;
END $$;

-- Plans each of them by itself, under the client's search_path, so that the guard refuses one that reads a cold table.
CREATE OR REPLACE FUNCTION hybrid_session.guard_merged_functions(relations oid[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    query pg_catalog.text;
BEGIN
    FOR query IN SELECT hybrid_session.merged_functions(relations) LOOP
        BEGIN
            EXECUTE pg_catalog.concat('EXPLAIN ', query);
        EXCEPTION
            WHEN insufficient_privilege THEN NULL;  -- Postgres checks that after planning, and again for the statement.
            WHEN syntax_error_or_access_rule_violation THEN  -- For one, it may return a record of no declared type.
                RAISE feature_not_supported USING
                    MESSAGE = 'cannot tell whether a SQL function in a policy, a rule or a view reads evicted rows',
                    DETAIL = pg_catalog.concat('This query of it cannot be planned: ', query), HINT = 'Declare it VOLATILE.';
        END;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.guards(relid oid) RETURNS SETOF text LANGUAGE sql STABLE AS $$
    SELECT format('%s.%I', stxnamespace::regnamespace, stxname) FROM pg_statistic_ext
    WHERE stxrelid = relid AND EXISTS (
        SELECT FROM pg_depend WHERE classid = 'pg_statistic_ext'::regclass AND objid = pg_statistic_ext.oid
           AND refclassid = 'pg_proc'::regclass AND refobjid = 'hybrid_session.guard'::regproc)
$$;

CREATE OR REPLACE PROCEDURE hybrid_store.ensure_guard(t hybrid_store.tables) LANGUAGE plpgsql AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM hybrid_store.guards(t.relid)) THEN
        EXECUTE format('CREATE STATISTICS hybrid_store.guard_%1$s ON (hybrid_session.guard(%1$s, %3$L)) FROM %2$s',
                       t.id, t.relid, pg_current_xact_id());
        EXECUTE format('ALTER STATISTICS hybrid_store.guard_%s SET STATISTICS 0', t.id);
    END IF;
END $$;

CREATE OR REPLACE PROCEDURE hybrid_store.drop_guard(relid oid) LANGUAGE plpgsql AS $$
DECLARE
    guard text;
BEGIN
    FOR guard IN SELECT hybrid_store.guards(relid) LOOP
        EXECUTE format('DROP STATISTICS %s', guard);
    END LOOP;
END $$;

-- Postgres does not promise to call the guard, so this tries one, on a table that is rolled back.
CREATE OR REPLACE FUNCTION hybrid_store.guard_works() RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    CREATE TEMPORARY TABLE "hybrid probe" (id integer) USING heap;
    EXECUTE format('CREATE STATISTICS pg_temp."hybrid probe" ON (hybrid_session.guard(0, %L)) FROM pg_temp."hybrid probe"', pg_current_xact_id());
    ALTER STATISTICS pg_temp."hybrid probe" SET STATISTICS 0;
    INSERT INTO hybrid_store.cold_tables (table_id, stubs, kept, lookup, proven, guarded) VALUES (0, 0, '{}', '{}', '{}', true);
    PERFORM set_config('hybrid.internal', 'off', true);
    BEGIN
        EXECUTE 'TABLE pg_temp."hybrid probe"';
    EXCEPTION WHEN feature_not_supported THEN
        RAISE SQLSTATE 'HP003';
    END;
    RAISE SQLSTATE 'HP002';
EXCEPTION
    WHEN SQLSTATE 'HP003' THEN RETURN true;
    WHEN SQLSTATE 'HP002' THEN RETURN false;
END $$;
