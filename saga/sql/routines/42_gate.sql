-- The gate keeps rows from leaving under a transaction that relies on them, and the proxy admits each query that it has planned.

-- Holds the table's gate until the transaction ends.
CREATE OR REPLACE FUNCTION hybrid_store.enter(table_id bigint) RETURNS void LANGUAGE plpgsql SET lock_timeout = 0 AS $$
DECLARE
    isolation text := current_setting('transaction_isolation');
BEGIN
    EXECUTE format('LOCK hybrid_store.gate_%s IN ACCESS SHARE MODE', table_id);
    IF isolation NOT IN ('repeatable read', 'serializable') THEN
        RETURN;
    END IF;
    IF NOT pg_visible_in_snapshot(pg_sequence_last_value('hybrid_store.last_eviction')::text::xid8, pg_current_snapshot()) THEN
        RAISE serialization_failure USING MESSAGE = 'could not serialize access due to concurrent eviction';
    END IF;
    PERFORM hybrid_store.refuse_serializable(table_id);
END $$;

-- Whether a bare LOCK, which costs far less, would do all that enter does, and the caller is not our own code.
CREATE OR REPLACE FUNCTION hybrid_store.enters_plainly() RETURNS boolean LANGUAGE sql STABLE
RETURN current_setting('transaction_isolation') = 'read committed' AND current_setting('lock_timeout') = '0'
   AND current_setting('session_replication_role') = 'origin';

-- Postgres tracks conflicts by row version, and loses the thread when a row moves.
CREATE OR REPLACE FUNCTION hybrid_store.refuse_serializable(table_id bigint) RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    relation regclass;
BEGIN
    IF current_setting('transaction_isolation') = 'serializable' THEN
        SELECT relid INTO relation FROM hybrid_store.tables t JOIN hybrid_store.cold_tables c ON c.table_id = t.id
        WHERE t.id = refuse_serializable.table_id AND guarded;
    END IF;
    IF relation IS NOT NULL THEN
        RAISE feature_not_supported USING
            MESSAGE = format('SERIALIZABLE is not supported on hybrid table %s, which has evicted rows', relation),
            HINT = format('Use REPEATABLE READ, or run ALTER TABLE %s SET (hybrid.resident_rows = -1).', relation);
    END IF;
END $$;

-- Lets the queries with these hashes past the tables' guards. A client that calls it can mislead only itself.
CREATE OR REPLACE FUNCTION hybrid_session.admit(tables bigint[], gated bigint[], queries text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    id bigint;
    ignored text;
BEGIN
    FOREACH id IN ARRAY tables LOOP
        -- DDL may have made the table plain since the proxy last looked.
        IF id = ANY (gated) AND to_regclass(format('hybrid_store.gate_%s', id)) IS NOT NULL THEN
            ignored := hybrid_store.enter(id);
        END IF;
        IF current_setting('transaction_isolation') = 'serializable' THEN
            ignored := hybrid_store.refuse_serializable(id);
        END IF;
        -- This list lasts for the transaction, since a portal may first read its stubs after other statements.
        IF strpos(coalesce(current_setting('hybrid.probed', true), ''), format(',%s,', id)) = 0 THEN
            ignored := set_config('hybrid.probed', format('%s,%s,', current_setting('hybrid.probed', true), id), true);
        END IF;
    END LOOP;
    -- It would add a line to the context, which the guard would take for a function's.
    IF current_setting('log_parameter_max_length_on_error') <> '0' THEN
        ignored := set_config('log_parameter_max_length_on_error', '0', true);
    END IF;
    ignored := set_config('hybrid.admitted', format(',%s, %s', array_to_string(tables, ','), queries), true);
END $$;

-- These two enclose a probe that needs the proxy's token. In between no name resolves to a user's code, which could
-- read the token.
CREATE OR REPLACE FUNCTION hybrid_session.raise_rights(token text) RETURNS void LANGUAGE sql
BEGIN ATOMIC
    SELECT set_config('hybrid.search_path', current_setting('search_path'), true);
    SELECT set_config('search_path', 'pg_catalog, pg_temp', true), set_config('hybrid.token', token, true);
END;

CREATE OR REPLACE FUNCTION hybrid_session.drop_rights() RETURNS void LANGUAGE sql
BEGIN ATOMIC
    SELECT set_config('hybrid.token', '', true), set_config('search_path', current_setting('hybrid.search_path'), true);
END;

-- The filter of every stub view. The proxy's token stands in for privileges that the client lacks.
CREATE OR REPLACE FUNCTION hybrid_session.may_probe(table_id bigint) RETURNS boolean
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    relation regclass;
    stubs regclass;
BEGIN
    SELECT t.relid, c.stubs INTO relation, stubs
    FROM hybrid_store.tables t LEFT JOIN hybrid_store.cold_tables c ON c.table_id = t.id WHERE t.id = may_probe.table_id;
    IF (strpos(current_setting('hybrid.probed', true), format(',%s,', table_id)) > 0 AND hybrid_store.caller_reads_all(relation)
        OR current_setting('hybrid.token', true) = (hybrid_store.session()).token) IS NOT TRUE THEN
        RAISE insufficient_privilege USING MESSAGE = format('permission denied for table %s', relation);
    END IF;
    IF stubs <> to_regclass(format('hybrid_store.stubs_%s', table_id)) THEN
        RAISE serialization_failure USING
            MESSAGE = format('could not serialize access: table %s was changed after this snapshot was taken', relation);
    END IF;
    RETURN true;
END $$;

-- Which rows a join needs is worked out just before the statement's snapshot, and a commit in between can change it.
CREATE OR REPLACE FUNCTION hybrid_session.none_missed(missed boolean) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF missed THEN
        RAISE serialization_failure USING
            MESSAGE = 'could not serialize access: a concurrent change made this statement need other cold rows',
            HINT = 'The transaction might succeed if retried.';
    END IF;
    RETURN true;
END $$;
