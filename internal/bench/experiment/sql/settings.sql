SELECT jsonb_object_agg(name, current_setting(name)) FROM pg_settings
WHERE name IN ('server_version', 'fsync', 'synchronous_commit', 'wal_sync_method', 'full_page_writes', 'shared_buffers',
               'max_wal_size', 'work_mem', 'maintenance_work_mem', 'random_page_cost', 'max_connections')
