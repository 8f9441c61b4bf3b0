WITH marked AS (
    UPDATE hybrid_store.ledger l SET published = p.location, attempts = 0, last_error = NULL, failed_at = NULL
    FROM unnest($1::bigint[], $2::text[]) p (table_id, location)
    WHERE l.table_id = p.table_id AND l.location = p.location AND l.published <> p.location)
SELECT pg_notify('hybridproxy', 'flushed'), set_config('synchronous_commit', 'off', true)
