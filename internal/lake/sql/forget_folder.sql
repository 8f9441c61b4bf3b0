-- The public rows of a database that was dropped while no proxy ran go with its files.
WITH unlisted AS (
    DELETE FROM hybrid_catalog.iceberg_tables WHERE catalog_name = 'hybrid' AND strpos(metadata_location, '/' || $1 || '/') > 0)
DELETE FROM hybrid_catalog.folders WHERE name = $1
