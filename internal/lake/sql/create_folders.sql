DO $$
BEGIN
    IF to_regclass('hybrid_catalog.folders') IS NOT NULL THEN
        RETURN;
    END IF;

    -- The tables' folders that this server has used. Clean-up touches no other.
    CREATE TABLE hybrid_catalog.folders (
        name text PRIMARY KEY,  -- the last part of the location, which holds a UUID
        location text NOT NULL,
        -- A row that a dump has carried to another server gives that server no right to the folder.
        server bigint NOT NULL DEFAULT (pg_control_system()).system_identifier,
        noted_at timestamptz NOT NULL DEFAULT now(),
        orphaned_at timestamptz  -- when it last lost a user
    ) USING heap;

    -- The databases that use a folder, or may.
    CREATE TABLE hybrid_catalog.folder_users (
        database oid,
        folder text REFERENCES hybrid_catalog.folders ON DELETE CASCADE,
        PRIMARY KEY (folder, database)
    ) USING heap;

    -- The databases of which folder_users is complete. Any other may be a copy of any.
    CREATE TABLE hybrid_catalog.known_databases (database oid PRIMARY KEY) USING heap;

    -- What this server has left in its warehouses, by which it knows what a copy of it has.
    CREATE TABLE hybrid_catalog.beacons (
        number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
        name text NOT NULL UNIQUE DEFAULT gen_random_uuid()
    ) USING heap;

    CREATE TABLE hybrid_catalog.collection (
        started_at timestamptz NOT NULL,
        -- Every copy of this server has it, even one by pg_upgrade, which gets a new system identifier.
        lineage uuid NOT NULL DEFAULT gen_random_uuid()
    ) USING heap;
    INSERT INTO hybrid_catalog.collection VALUES ('-infinity');
END
$$
