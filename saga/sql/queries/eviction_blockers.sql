SELECT coalesce(string_agg(DISTINCT format('process %s (%s, in a transaction since %s)',
                                           a.pid, coalesce(a.usename, a.backend_type), date_trunc('second', a.xact_start)), ', '), 'none now')
FROM pg_locks k JOIN pg_stat_activity a USING (pid)
WHERE k.granted AND k.database = a.datid AND a.datname = current_database() AND a.application_name <> 'hybridproxy'
  AND k.relation IN ('hybrid_session.gate'::regclass, to_regclass('hybrid_store.gate_' || $1::bigint),
                     (SELECT relid FROM hybrid_store.tables WHERE id = $1))
