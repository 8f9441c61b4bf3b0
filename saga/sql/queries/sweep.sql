WITH gone AS (
    DELETE FROM hybrid_store.proxies WHERE heartbeat_at < now() - interval '1 hour')
DELETE FROM hybrid_store.sessions s
WHERE NOT EXISTS (SELECT FROM pg_stat_get_activity(s.pid) a WHERE a.client_port = s.client_port)
