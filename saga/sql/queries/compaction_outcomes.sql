-- The requests among $1 that have not succeeded.
SELECT t.relid::text, outcome FROM hybrid_store.compactions c JOIN hybrid_store.tables t ON t.id = table_id
WHERE c.id = ANY ($1) AND t.relid IS NOT NULL AND outcome IS DISTINCT FROM ''
