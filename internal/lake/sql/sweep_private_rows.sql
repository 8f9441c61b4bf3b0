-- Removes the rows whose names sort before $1, and those of owners other than $3 that have been silent for $2.
WITH dead AS (
    DELETE FROM hybrid_catalog.owners WHERE seen_at < now() - $2::interval AND name <> $3 RETURNING name
), swept AS (
    DELETE FROM hybrid_catalog.iceberg_tables
    WHERE catalog_name = 'hybrid' AND table_namespace = 'hybrid_private'
      AND (table_name COLLATE "C" < $1 OR split_part(table_name, '_', 3) IN (TABLE dead)))
SELECT ARRAY(TABLE dead)
