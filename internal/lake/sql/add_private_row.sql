-- The row is of no use after a crash, so its commit need not wait for the disk.
INSERT INTO hybrid_catalog.iceberg_tables
SELECT 'hybrid', 'hybrid_private', $1, $2, NULL, 'TABLE' FROM set_config('synchronous_commit', 'off', true)
