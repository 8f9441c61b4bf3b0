-- A session is elsewhere when hybrid.as_of or hybrid.branch is set. The planner steers its statements, and these stop
-- a change that the planner has not seen from landing in the present.

CREATE OR REPLACE FUNCTION hybrid_store.elsewhere() RETURNS boolean LANGUAGE sql STABLE
RETURN current_setting('hybrid.as_of', true) <> '' OR current_setting('hybrid.branch', true) <> '';

CREATE OR REPLACE FUNCTION hybrid_store.refuse_elsewhere(schema name) RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF current_setting('hybrid.as_of', true) <> '' THEN
        RAISE read_only_sql_transaction USING MESSAGE = 'cannot write while hybrid.as_of is set', HINT = 'RESET hybrid.as_of first.';
    ELSIF current_setting('hybrid.branch', true) <> '' AND NOT schema ^@ format('hybrid_branch_%s_', hybrid_session.branch_id()) THEN
        RAISE feature_not_supported USING MESSAGE = 'this change cannot be made on a branch',
            DETAIL = 'Only the rows of hybrid tables are branched, and only for statements that are sent through hybridproxy.',
            HINT = 'RESET hybrid.branch first.';
    END IF;
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.some_start_elsewhere() RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (SELECT FROM pg_db_role_setting, unnest(setconfig) entry WHERE entry ~* '^hybrid\.(as_of|branch)=.');
