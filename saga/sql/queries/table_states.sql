SELECT table_id, current_database(), t.relid::text, location, paused, attempts > 0, changes, lag
FROM hybrid_store.ledger JOIN hybrid_store.tables t ON t.id = table_id,
     LATERAL (SELECT count(*), coalesce(now() - min(logged_at), '0') FROM hybrid_store.committed(table_id, cursor)) behind (changes, lag)
WHERE holder = $1 AND t.relid IS NOT NULL
