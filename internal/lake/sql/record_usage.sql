-- Database $1 uses the folders named $2, at $3, and no write that began before $4 will add another.
WITH noted AS (
    INSERT INTO hybrid_catalog.folders AS f (name, location)
    SELECT * FROM unnest($2::text[], $3::text[]) used (name, location)
    WHERE NOT EXISTS (SELECT FROM hybrid_catalog.folders
                      WHERE name = used.name AND server = (SELECT system_identifier FROM pg_control_system()))
    ON CONFLICT (name) DO UPDATE SET server = excluded.server, location = excluded.location
), joined AS (
    INSERT INTO hybrid_catalog.folder_users SELECT $1, unnest($2) ON CONFLICT DO NOTHING
), departed AS (
    DELETE FROM hybrid_catalog.folder_users u USING hybrid_catalog.folders f
    WHERE u.database = $1 AND u.folder = f.name AND f.noted_at < $4 AND f.name NOT IN (SELECT unnest($2))
    RETURNING folder
), orphaned AS (
    UPDATE hybrid_catalog.folders SET orphaned_at = now() WHERE name IN (TABLE departed)
)
INSERT INTO hybrid_catalog.known_databases VALUES ($1) ON CONFLICT DO NOTHING
