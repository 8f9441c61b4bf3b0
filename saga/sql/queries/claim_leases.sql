-- A lease lapses when its holder's heartbeat is late, or at once when the holder's connection is gone.
UPDATE hybrid_store.ledger SET holder = $1, fence = fence + 1
WHERE table_id IN (
    SELECT table_id FROM hybrid_store.ledger l JOIN hybrid_store.tables t ON t.id = table_id
    WHERE t.relid IS NOT NULL AND holder IS DISTINCT FROM $1
      AND NOT EXISTS (SELECT FROM hybrid_store.proxies p, pg_stat_get_activity(p.pid)
                      WHERE p.id = holder AND heartbeat_at > now() - $2::interval)
    FOR UPDATE OF l SKIP LOCKED)
