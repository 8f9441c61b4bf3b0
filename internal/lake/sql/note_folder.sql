WITH noted AS (INSERT INTO hybrid_catalog.folders (name, location) VALUES ($1, $2))
INSERT INTO hybrid_catalog.folder_users SELECT oid, $1 FROM pg_database WHERE datname = $3
