SELECT metadata_location FROM hybrid_catalog.iceberg_tables
WHERE catalog_name = 'hybrid' AND table_namespace = 'hybrid_private' AND table_name = $1
