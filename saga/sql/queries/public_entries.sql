-- A load moves the ledger ahead of the rest of its transaction, which is in the log with the load's mark. Outside readers
-- keep the version before it until a flush has brought that too.
SELECT n.nspname, c.relname, CASE
           WHEN NOT (SELECT settled FROM hybrid_store.versions v WHERE v.table_id = l.table_id ORDER BY made_at DESC LIMIT 1)
                AND EXISTS (SELECT FROM hybrid_store.pending(l.table_id, l.cursor) WHERE copies = 0)
           THEN l.published ELSE l.location END, l.table_id
FROM hybrid_store.ledger l JOIN hybrid_store.tables t ON t.id = l.table_id
JOIN pg_class c ON c.oid = t.relid JOIN pg_namespace n ON n.oid = c.relnamespace
