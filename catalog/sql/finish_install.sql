-- The scripts have just written every routine that they list. What is made for each table has the table's ID in its name.
DO $$
BEGIN
    EXECUTE coalesce((
        SELECT 'DROP ROUTINE ' || string_agg(oid::regprocedure::text, ', ') FROM pg_proc
        WHERE pronamespace = ANY ('{hybrid, hybrid_session, hybrid_store}'::regnamespace[])
          AND xmin <> pg_current_xact_id()::xid AND proname !~ '_[0-9]'
          AND proowner = (SELECT nspowner FROM pg_namespace WHERE oid = pronamespace)), '');
END $$;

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
          AND proname !~ '_[0-9]'
    LOOP
        EXECUTE format('ALTER ROUTINE %s SET jit = off', routine);
    END LOOP;

    -- A body is parsed in the session that calls it, where a backslash may mean something else.
    FOR routine IN
        SELECT oid FROM pg_proc
        WHERE pronamespace = ANY ('{hybrid, hybrid_session, hybrid_store}'::regnamespace[]) AND strpos(prosrc, '\') > 0 AND proname !~ '_[0-9]'
    LOOP
        EXECUTE format('ALTER ROUTINE %s SET standard_conforming_strings = on', routine);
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

DELETE FROM hybrid_store.routines;
INSERT INTO hybrid_store.upgrade_steps SELECT id, 'regenerate' FROM hybrid_store.tables WHERE relid IS NOT NULL ON CONFLICT DO NOTHING;
