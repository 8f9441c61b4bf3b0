-- One statement, so no crash can part the tables of a batch. A holder that has lost its lease moves nothing.
WITH moved AS (
    UPDATE hybrid_store.ledger l
    SET cursor = staged.next_cursor::pg_snapshot, location = staged.location, key = staged.key,
        attempts = 0, last_error = NULL, failed_at = NULL
    FROM jsonb_to_recordset($1) staged (table_id bigint, fence bigint, cursor text, next_cursor text, base text,
                                        location text, key smallint[], generation integer, behind integer)
    WHERE l.table_id = staged.table_id AND l.fence = staged.fence AND l.cursor::text = staged.cursor
      AND l.location = staged.base AND NOT l.paused
    RETURNING l.table_id, l.location, l.key, staged.generation, l.circle, staged.behind
), settled AS (
    SELECT circle FROM moved GROUP BY circle
    HAVING count(*) = max(behind) AND NOT EXISTS (
        SELECT FROM hybrid_store.ledger l JOIN hybrid_store.tables t ON t.id = table_id
        WHERE l.circle = moved.circle AND t.relid IS NOT NULL AND holder IS DISTINCT FROM $2))
INSERT INTO hybrid_store.versions
SELECT table_id, now(), location, key, generation, circle IN (TABLE settled) FROM moved
UNION ALL
-- These went ahead of a table that was failing or paused, which has now caught up.
SELECT l.table_id, now(), l.location, l.key, last.generation, true
FROM hybrid_store.ledger l,
     LATERAL (SELECT * FROM hybrid_store.versions v WHERE v.table_id = l.table_id ORDER BY made_at DESC LIMIT 1) last
WHERE l.circle IN (TABLE settled) AND l.table_id NOT IN (SELECT table_id FROM moved) AND NOT last.settled
