DO $$
DECLARE
    grantee regrole;
    routine regprocedure;
    setting record;
BEGIN
    -- ALTER DEFAULT PRIVILEGES may have opened the schemas as they were created.
    FOR grantee IN
        SELECT DISTINCT a.grantee FROM pg_namespace n, aclexplode(n.nspacl) a
        WHERE n.nspname IN ('hybrid', 'hybrid_session', 'hybrid_store') AND a.grantee NOT IN (0, n.nspowner)
    LOOP
        EXECUTE format('REVOKE ALL ON SCHEMA hybrid, hybrid_session, hybrid_store FROM %s', grantee);
    END LOOP;

    -- These run in clients' sessions, where a setting such as enable_nestloop = off inflates every estimate, and
    -- Postgres would spend seconds compiling a look-up.
    FOR routine IN
        SELECT oid FROM pg_proc
        WHERE pronamespace = ANY ('{hybrid, hybrid_session, hybrid_store}'::regnamespace[]) AND (prosecdef OR proname ^@ 'survey_')
          AND proname !~ '^log_\d'  -- A table's log trigger plans nothing costly, and would pay for the setting at every row.
    LOOP
        EXECUTE format('ALTER ROUTINE %s SET jit = off', routine);
    END LOOP;

    -- Postgres can SHOW a custom setting only once something has set it, and this gives way to every other source.
    FOR setting IN SELECT * FROM (VALUES ('hybrid.commit', 'log'), ('hybrid.route', 'auto')) s (name, value) LOOP
        IF current_setting(setting.name, true) IS NULL AND NOT EXISTS (
            SELECT FROM pg_db_role_setting, unnest(setconfig) entry
            WHERE setdatabase = 0 AND setrole = 0 AND split_part(entry, '=', 1) = setting.name
        ) THEN
            EXECUTE format('ALTER ROLE ALL SET %s = %L', setting.name, setting.value);
        END IF;
    END LOOP;
END $$;

REVOKE ALL ON SCHEMA hybrid, hybrid_session, hybrid_store FROM PUBLIC;
GRANT USAGE ON SCHEMA hybrid, hybrid_session TO PUBLIC;
GRANT EXECUTE ON ALL ROUTINES IN SCHEMA hybrid, hybrid_session TO PUBLIC;
CALL hybrid_store.grant_only_select('hybrid_session.gate');
