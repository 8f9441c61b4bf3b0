SELECT table_id, fence, cursor::text, pg_current_snapshot()::text, location, generation, behind
FROM (SELECT l.*, t.generation, count(*) OVER (PARTITION BY circle) AS behind
      FROM hybrid_store.ledger l JOIN hybrid_store.tables t ON t.id = table_id
      WHERE circle IN (SELECT circle FROM hybrid_store.ledger WHERE holder = $1)
        AND t.relid IS NOT NULL AND (SELECT true FROM hybrid_store.committed(table_id, cursor) LIMIT 1)) behind
WHERE holder = $1 AND NOT paused AND (attempts = 0 OR now() > failed_at + least(attempts, 20) * $2::interval)
-- If reading a table ends the connection, the others have been read by then.
ORDER BY attempts, table_id
