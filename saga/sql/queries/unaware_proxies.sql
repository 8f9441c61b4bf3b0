SELECT EXISTS (SELECT FROM hybrid_store.cold_tables c, hybrid_store.proxies p, pg_stat_get_activity(p.pid)
               WHERE c.table_id = $1 AND heartbeat_at > now() - $2::interval AND c.table_id <> ALL (p.cold_tables))
