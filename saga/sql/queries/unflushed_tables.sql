-- The tables among $1 with changes that outside readers cannot see yet: those of saga $2, or if it is NULL, of all
-- the sagas that snapshot $3 sees. An error counts only if its attempt began after $4.
SELECT t.relid::text, holder IS NOT DISTINCT FROM $5::uuid, published <> location, paused AND unflushed IS NOT NULL,
       CASE WHEN failed_at > $4 THEN last_error END
FROM hybrid_store.ledger l JOIN hybrid_store.tables t ON t.id = table_id, LATERAL (SELECT CASE
    WHEN $2::text IS NULL THEN (SELECT true FROM hybrid_store.pending(table_id, cursor)
                                WHERE pg_visible_in_snapshot(xid, $3::text::pg_snapshot) LIMIT 1)
    WHEN NOT pg_visible_in_snapshot($2::text::xid8, cursor)
    THEN (SELECT true FROM hybrid_store.log g WHERE g.table_id = l.table_id AND xid = $2::text::xid8 LIMIT 1)
END OFFSET 0) log (unflushed)
WHERE table_id = ANY ($1) AND t.relid IS NOT NULL AND (published <> location OR unflushed)
