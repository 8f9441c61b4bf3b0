-- Any lock on the head is in the way of a table's first eviction. After that, readers and writers of rows are not.
SELECT coalesce(string_agg(DISTINCT format('process %s (%s, in a transaction since %s)',
                                           a.pid, coalesce(a.usename, a.backend_type), date_trunc('second', a.xact_start)), ', '), '')
FROM pg_locks k JOIN pg_stat_activity a USING (pid), hybrid_store.tables t LEFT JOIN hybrid_store.cold_tables c ON c.table_id = t.id
WHERE t.id = $1 AND k.granted AND k.database = a.datid AND a.datname = current_database() AND a.application_name <> 'hybridproxy'
  AND a.xact_start <= now() - $2::interval
  AND (k.relation IN ('hybrid_session.gate'::regclass, to_regclass('hybrid_store.gate_' || t.id))
       OR k.relation = t.relid AND (c.guarded IS NOT TRUE OR k.mode IN ('ShareLock', 'ShareRowExclusiveLock', 'ExclusiveLock', 'AccessExclusiveLock')))
