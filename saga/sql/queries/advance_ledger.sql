-- One statement, so every table of the batch moves or none does. A holder that has lost its lease moves nothing.
UPDATE hybrid_store.ledger l
SET cursor = staged.next_cursor::pg_snapshot, location = staged.location, key = staged.key,
    attempts = 0, last_error = NULL, failed_at = NULL
FROM jsonb_to_recordset($1) staged (table_id bigint, fence bigint, cursor text, next_cursor text, location text, key smallint[])
WHERE l.table_id = staged.table_id AND l.fence = staged.fence AND l.cursor::text = staged.cursor
