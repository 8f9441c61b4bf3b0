UPDATE hybrid_store.ledger SET attempts = attempts + 1, last_error = $3, failed_at = now() - $4::interval
WHERE table_id = $1 AND fence = $2
