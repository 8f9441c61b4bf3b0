-- The tables among $1, or if it is NULL, those leased to $3 that may be over their limit: no row is under 28 bytes,
-- and sizes are known up to a gigabyte. Rows enter a head by a write, which moves the cursor, or by a load, which Postgres counts.
SELECT t.id, t.relid::text, most, c.table_id IS NOT NULL, coalesce(c.guarded, false),
       concat_ws(' ', l.cursor, most, pg_stat_get_tuples_inserted(t.relid))
FROM hybrid_store.tables t JOIN hybrid_store.ledger l ON l.table_id = t.id
LEFT JOIN hybrid_store.cold_tables c ON c.table_id = t.id, coalesce(t.resident_rows, $2) most
WHERE t.relid IS NOT NULL AND CASE
    WHEN $1::bigint[] IS NOT NULL THEN t.id = ANY ($1)
    ELSE holder = $3 AND most >= 0 AND hybrid_store.bytes(t.relid) / 28 > least(most, 30000000)
END
ORDER BY t.id
