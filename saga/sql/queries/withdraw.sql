DELETE FROM hybrid_store.proxies WHERE id = $1
