-- Public rows go with their files, if a new database has taken the name of the one that had them.
WITH unlisted AS (
    DELETE FROM hybrid_catalog.iceberg_tables
    WHERE catalog_name = 'hybrid' AND strpos(metadata_location, '/' || $1 || '/') > 0
      AND set_config('hybrid.publishing', hybrid_database, true) IS NOT NULL)
DELETE FROM hybrid_catalog.folders WHERE name = $1
