SELECT n.nspname, c.relname, l.location, l.table_id
FROM hybrid_store.ledger l JOIN hybrid_store.tables t ON t.id = l.table_id
JOIN pg_class c ON c.oid = t.relid JOIN pg_namespace n ON n.oid = c.relnamespace
