-- Every proxy ranks the live ones alike for a circle, and the first takes it. A proxy is dead when its heartbeat is
-- late, or at once when its connection is gone. The result says whether $1 has taken a lease, and whether one of its
-- tables has moved since it was published.
WITH live AS MATERIALIZED (
    SELECT p.id FROM hybrid_store.proxies p, pg_stat_get_activity(p.pid) WHERE heartbeat_at > now() - $2::interval
    UNION SELECT $1
), claimed AS (
    UPDATE hybrid_store.ledger SET holder = $1, fence = fence + 1
    WHERE table_id IN (
        SELECT table_id FROM hybrid_store.ledger l JOIN hybrid_store.tables t ON t.id = table_id
        WHERE t.relid IS NOT NULL AND holder IS DISTINCT FROM $1
          AND $1 = (SELECT id FROM live ORDER BY uuid_hash_extended(id, circle) LIMIT 1)
        FOR UPDATE OF l SKIP LOCKED)
    RETURNING table_id)
SELECT EXISTS (TABLE claimed), EXISTS (
    SELECT FROM hybrid_store.ledger l JOIN hybrid_store.tables t ON t.id = table_id
    WHERE t.relid IS NOT NULL AND holder = $1 AND published <> location)
