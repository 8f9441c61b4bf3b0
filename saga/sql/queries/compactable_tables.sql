-- The tables leased to $1, each with the oldest call of hybrid.compact() that waits for it, or 0.
SELECT table_id, location, request
FROM hybrid_store.ledger l JOIN hybrid_store.tables t ON t.id = table_id,
     LATERAL (SELECT coalesce(min(c.id), 0) FROM hybrid_store.compactions c WHERE c.table_id = l.table_id AND outcome IS NULL) waiting (request)
WHERE holder = $1 AND t.relid IS NOT NULL AND location <> '' AND (request > 0 OR (NOT paused AND (
    -- A branch that has not been written to goes on sharing its origin's files.
    t.branch_id IS NULL OR EXISTS (SELECT FROM hybrid_store.versions v WHERE v.table_id = l.table_id AND v.location <> l.location))))
ORDER BY table_id
