-- A failure that is no one table's counts against all those of proxy $1 that it has kept from outside readers: those
-- that wait to be published, and if $4, those that wait to be written.
UPDATE hybrid_store.ledger l SET attempts = attempts + 1, last_error = $2, failed_at = now() - $3::interval
FROM hybrid_store.tables t
WHERE t.id = l.table_id AND t.relid IS NOT NULL AND coalesce(holder, $1) = $1
  AND (published <> location OR $4 AND NOT paused AND (SELECT true FROM hybrid_store.committed(l.table_id, cursor) LIMIT 1))
