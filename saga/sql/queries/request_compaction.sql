WITH abandoned AS (DELETE FROM hybrid_store.compactions WHERE outcome IS NOT NULL AND asked_at < now() - interval '7 days')
INSERT INTO hybrid_store.compactions (table_id)
SELECT table_id FROM hybrid_store.ledger WHERE table_id = ANY ($1) AND location <> '' RETURNING id
