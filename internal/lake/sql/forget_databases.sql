WITH living AS (
    SELECT oid FROM pg_database WHERE datconnlimit <> -2
), forgotten AS (
    DELETE FROM hybrid_catalog.known_databases WHERE database NOT IN (TABLE living)
), departed AS (
    -- A database among $1 may have been copied just before it was dropped, so it counts until the next time.
    DELETE FROM hybrid_catalog.folder_users WHERE database NOT IN (TABLE living) AND database <> ALL ($1::oid[]) RETURNING folder
)
UPDATE hybrid_catalog.folders SET orphaned_at = now() WHERE name IN (TABLE departed)
