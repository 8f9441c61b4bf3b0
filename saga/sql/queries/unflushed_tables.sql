-- The tables among $1 with changes that snapshot $2 sees, and outside readers cannot yet. An error counts only if its
-- attempt began after $3.
SELECT t.relid::text, holder IS DISTINCT FROM $4::uuid, published <> location, paused AND unflushed IS NOT NULL,
       CASE WHEN failed_at > $3 THEN last_error END
FROM hybrid_store.ledger l JOIN hybrid_store.tables t ON t.id = table_id, LATERAL (SELECT (
    SELECT true FROM hybrid_store.pending(table_id, cursor) WHERE pg_visible_in_snapshot(xid, $2::text::pg_snapshot) LIMIT 1
) OFFSET 0) log (unflushed)
WHERE table_id = ANY ($1) AND t.relid IS NOT NULL AND (published <> location OR unflushed)
