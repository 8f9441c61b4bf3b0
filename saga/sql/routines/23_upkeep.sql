-- What clean-up and compaction need of a database.

-- The horizon is cleared once every transaction has ended that may have seen an earlier one. Such a transaction may
-- read the past, have an old snapshot, or be writing files that no ledger lists yet.
CREATE OR REPLACE PROCEDURE hybrid_store.clear_horizon() LANGUAGE plpgsql AS $$
DECLARE
    raised_by timestamptz;
BEGIN
    UPDATE hybrid_store.upkeep SET raised_at = coalesce(raised_at, clock_timestamp()) RETURNING raised_at INTO raised_by;
    UPDATE hybrid_store.upkeep SET cleared = horizon
    WHERE NOT EXISTS (SELECT FROM pg_stat_activity
                      WHERE datname = current_database() AND backend_type = 'client backend' AND xact_start <= raised_by AND pid <> pg_backend_pid())
      AND NOT EXISTS (SELECT FROM pg_locks k JOIN pg_database d ON d.oid = k.database AND datname = current_database()
                      WHERE pid IS NULL AND relation = 'hybrid_store.versions'::regclass);  -- a prepared transaction
END $$;

CREATE OR REPLACE PROCEDURE hybrid_store.forget_the_past(retention interval) LANGUAGE plpgsql AS $$
BEGIN
    -- A dropped table's last version is an empty one.
    WITH ended AS (
        UPDATE hybrid_store.ledger l SET location = '', published = '' FROM hybrid_store.tables t
        WHERE t.id = l.table_id AND t.relid IS NULL AND l.location <> '' RETURNING table_id)
    INSERT INTO hybrid_store.versions (table_id, made_at, location, generation, settled)
    SELECT table_id, clock_timestamp(), '', 0, true FROM ended;
    -- A database that no proxy serves, such as a template, must not seem to have a flush under way for ever.
    UPDATE hybrid_store.ledger SET holder = NULL, fence = fence + 1 WHERE table_id IN (
        SELECT table_id FROM hybrid_store.ledger l
        WHERE holder NOT IN (SELECT p.id FROM hybrid_store.proxies p, pg_stat_get_activity(p.pid) WHERE heartbeat_at > now() - interval '1 minute')
          AND holder IS NOT NULL AND (SELECT true FROM hybrid_store.pending(l.table_id, l.cursor) LIMIT 1)
        FOR UPDATE SKIP LOCKED);
    COMMIT;

    CALL hybrid_store.clear_horizon();
    UPDATE hybrid_store.upkeep SET horizon = now() - retention, raised_at = NULL WHERE cleared = horizon AND horizon < now() - retention;
    COMMIT;
    CALL hybrid_store.clear_horizon();
    COMMIT;

    DELETE FROM hybrid_store.versions v USING (
        SELECT table_id, max(made_at) AS made_at FROM hybrid_store.versions, hybrid_store.upkeep
        WHERE settled AND made_at <= cleared GROUP BY table_id) oldest
    WHERE v.table_id = oldest.table_id AND (v.made_at < oldest.made_at OR (v.made_at = oldest.made_at AND v.location = ''));
END $$;

-- A lake.Usage. A file from before the horizon entered a version either by then, or through a write that had begun by
-- then: one in a transaction of that age, or a flush on top of a version of that age. Later versions only pass it on.
CREATE OR REPLACE FUNCTION hybrid_store.usage() RETURNS jsonb LANGUAGE sql STABLE SET jit = off AS $$
    SELECT jsonb_build_object('horizon', cleared, 'tables', (
        SELECT jsonb_agg(jsonb_build_object(
            'current', array_remove(ARRAY[l.location, l.published], ''),
            'past', ARRAY(
                SELECT location FROM (
                    SELECT location, min(begun_at) AS begun_at, lag(min(made_at)) OVER (ORDER BY min(made_at)) AS base_made_at
                    FROM hybrid_store.versions v WHERE v.table_id = l.table_id AND location <> '' GROUP BY location) v
                WHERE begun_at <= cleared OR coalesce(base_made_at <= cleared, true)),
            -- A flush that can still succeed began after some change that is still pending.
            'writing', least(cleared, (SELECT min(logged_at) FROM hybrid_store.pending(l.table_id, l.cursor)
                                       WHERE l.holder IS NOT NULL AND t.relid IS NOT NULL))))
        FROM hybrid_store.ledger l JOIN hybrid_store.tables t ON t.id = l.table_id
        WHERE t.relid IS NOT NULL OR l.location <> '' OR EXISTS (SELECT FROM hybrid_store.versions v WHERE v.table_id = l.table_id)))
    FROM hybrid_store.upkeep
$$;

-- Moves a table to a version with the same rows, unless it has moved on, or a load is building on the old one.
CREATE OR REPLACE FUNCTION hybrid_store.swap_version(id bigint, base text, compacted text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM FROM hybrid_store.ledger WHERE table_id = id AND location = base FOR UPDATE SKIP LOCKED;
    IF NOT FOUND OR NOT pg_try_advisory_xact_lock(hybrid_store.writing_lock(id)) THEN
        RAISE lock_not_available USING MESSAGE = 'another writer is at work on the table';
    END IF;
    UPDATE hybrid_store.ledger SET location = compacted WHERE table_id = id;
    INSERT INTO hybrid_store.versions (table_id, made_at, location, key, generation, settled)
    SELECT id, clock_timestamp(), compacted, key, generation, settled FROM hybrid_store.versions
    WHERE table_id = id ORDER BY made_at DESC LIMIT 1;
    -- This frees the table if the proxy freezes before it commits.
    PERFORM set_config('idle_in_transaction_session_timeout', '10s', true);
END $$;

CREATE OR REPLACE PROCEDURE hybrid.compact(table_name regclass DEFAULT NULL)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF EXISTS (SELECT FROM hybrid_store.tables t, pg_locks k
               WHERE k.locktype = 'advisory' AND k.pid = pg_backend_pid() AND (k.classid::bigint << 32 | k.objid::bigint) = hybrid_store.writing_lock(t.id)) THEN
        RAISE object_in_use USING MESSAGE = 'cannot compact in a transaction that has loaded or branched a table', HINT = 'Commit first.';
    END IF;
    CALL hybrid_store.request('compact', table_name, NULL);
END $$;
