-- Removes the rows whose names sort from $1 to $2.
DELETE FROM hybrid_catalog.iceberg_tables USING set_config('synchronous_commit', 'off', true)
WHERE catalog_name = 'hybrid' AND table_namespace = 'hybrid_private' AND table_name COLLATE "C" BETWEEN $1 AND $2
