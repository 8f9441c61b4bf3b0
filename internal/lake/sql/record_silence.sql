-- A database that has never answered may be a copy of any other, and so is taken to use every folder made before it.
WITH met AS (INSERT INTO hybrid_catalog.known_databases VALUES ($1) ON CONFLICT DO NOTHING RETURNING database)
INSERT INTO hybrid_catalog.folder_users SELECT database, name FROM met, hybrid_catalog.folders ON CONFLICT DO NOTHING
