-- Whether some table has work unfinished, whether one that is leased to $2 is to be compacted, a digest that changes when
-- one may have new work, and the log's state. It reads no table of a user's. A proxy that has nothing left to do takes its
-- row away, so a lease holder that has died, or whose heartbeat is older than $1, may have left anything undone.
SELECT tables.*, segments.*,
       pg_sequence_last_value('hybrid_store.backlogged') <> 0 OR EXISTS (SELECT FROM hybrid_store.ledger WHERE holdup IS NOT NULL)
FROM (
    SELECT coalesce(bool_or(published <> location OR (SELECT true FROM hybrid_store.committed(l.table_id, cursor) LIMIT 1)
               OR holder IN (SELECT id FROM hybrid_store.proxies p
                             WHERE heartbeat_at < now() - $1::interval OR NOT EXISTS (SELECT FROM pg_stat_get_activity(p.pid)))
               OR holder IS DISTINCT FROM $2 AND asked), false),
           coalesce(bool_or(holder = $2 AND asked), false),
           -- Loading a cold row leaves nothing in the log, but counts as an insert.
           coalesce(encode(sha256(string_agg(textsend(concat_ws(' ', t.id, t.xmin, t.relid, location, paused, pg_stat_get_tuples_inserted(t.relid))),
                                             ',' ORDER BY t.id)), 'hex'), '')
    FROM hybrid_store.ledger l JOIN hybrid_store.tables t ON t.id = l.table_id,
         LATERAL (SELECT l.table_id IN (SELECT table_id FROM hybrid_store.compactions WHERE outcome IS NULL)) compaction (asked)
    WHERE t.relid IS NOT NULL
) tables, (
    SELECT sum(bytes), bool_or(bytes > 0 AND n <> pg_sequence_last_value('hybrid_store.current_segment'))
    FROM generate_series(0, 3) n, hybrid_store.segment_bytes(n) bytes
) segments
