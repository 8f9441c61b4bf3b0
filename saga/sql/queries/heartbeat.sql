-- $3 is the backend that lasts as long as the proxy, or 0 while it has none.
INSERT INTO hybrid_store.proxies
SELECT $1, coalesce(nullif($3::integer, 0), pg_backend_pid()), now(), $2 FROM set_config('synchronous_commit', 'off', true), hybrid_store.deliver_announcements()
ON CONFLICT (id) DO UPDATE SET pid = excluded.pid, heartbeat_at = excluded.heartbeat_at, cold_tables = excluded.cold_tables
