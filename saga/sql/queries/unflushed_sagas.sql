-- Of the numbered pairs of a saga and a table in $1 to $3, those with changes that outside readers cannot see yet.
SELECT number, holder IS DISTINCT FROM $4::uuid, published <> location
FROM unnest($1::integer[], $2::text[]::xid8[], $3::bigint[]) asked (number, saga, id)
JOIN hybrid_store.ledger l ON l.table_id = asked.id JOIN hybrid_store.tables t USING (id)
WHERE t.relid IS NOT NULL AND (published <> location OR CASE WHEN NOT pg_visible_in_snapshot(saga, cursor)
    THEN (SELECT true FROM hybrid_store.log g WHERE g.table_id = l.table_id AND xid = saga LIMIT 1) END)
