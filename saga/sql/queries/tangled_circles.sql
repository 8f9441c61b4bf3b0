-- Sets of circles that an unflushed saga or a foreign key joins.
WITH behind AS MATERIALIZED (
    SELECT table_id, cursor, circle, relid FROM hybrid_store.ledger JOIN hybrid_store.tables t ON t.id = table_id
    WHERE relid IS NOT NULL AND (SELECT true FROM hybrid_store.pending(table_id, cursor) LIMIT 1))
SELECT array_agg(circle ORDER BY circle)
FROM (SELECT DISTINCT xid, circle FROM behind, hybrid_store.pending(behind.table_id, cursor)
      WHERE (SELECT min(circle) < max(circle) FROM behind)) sagas
GROUP BY xid HAVING count(*) > 1
UNION
SELECT ARRAY[behind.circle, l.circle]
FROM behind JOIN pg_constraint ON conrelid = behind.relid AND contype = 'f'
JOIN hybrid_store.tables t ON t.relid = confrelid JOIN hybrid_store.ledger l ON l.table_id = t.id
WHERE l.circle <> behind.circle
