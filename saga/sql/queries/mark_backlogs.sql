-- Gives a holdup of $3 to the tables leased to $1 that have more than $2 changes to flush. No log row is under 48 bytes,
-- so a small log needs no counting.
WITH judged AS (
    SELECT table_id, holdup AS was, CASE
        WHEN (SELECT sum(hybrid_store.segment_bytes(n)) FROM generate_series(0, 3) n) < least($2::bigint, 20000000) * 48 THEN NULL
        WHEN t.relid IS NOT NULL AND EXISTS (SELECT FROM hybrid_store.committed(table_id, cursor) OFFSET $2) THEN $3::interval
    END AS holdup
    FROM hybrid_store.ledger JOIN hybrid_store.tables t ON t.id = table_id
    WHERE (holder = $1 AND t.relid IS NOT NULL) OR (holdup IS NOT NULL AND t.relid IS NULL))
UPDATE hybrid_store.ledger l SET holdup = judged.holdup FROM judged
WHERE l.table_id = judged.table_id AND judged.holdup IS DISTINCT FROM judged.was
