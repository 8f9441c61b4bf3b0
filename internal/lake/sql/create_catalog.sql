-- The layout is that of Iceberg's JDBC catalog, version 1.
DO $$
DECLARE
    grantee text;
BEGIN
    -- Proxies that start together would otherwise collide in the system catalogs.
    PERFORM pg_advisory_xact_lock(hashtext('hybrid_catalog'), 0);
    IF EXISTS (SELECT FROM pg_namespace WHERE nspname = 'hybrid_catalog') THEN
        RETURN;
    END IF;

    CREATE SCHEMA hybrid_catalog;
    -- Default privileges may have opened the schema to others.
    FOR grantee IN
        SELECT DISTINCT CASE acl.grantee WHEN 0 THEN 'PUBLIC' ELSE acl.grantee::regrole::text END
        FROM pg_namespace, aclexplode(nspacl) AS acl
        WHERE nspname = 'hybrid_catalog' AND acl.grantee <> nspowner
    LOOP
        EXECUTE format('REVOKE ALL ON SCHEMA hybrid_catalog FROM %s', grantee);
    END LOOP;

    CREATE TABLE hybrid_catalog.iceberg_tables (
        catalog_name text NOT NULL,
        table_namespace text NOT NULL,
        table_name text NOT NULL,
        metadata_location text,
        previous_metadata_location text,
        iceberg_type text,
        -- Other writers know nothing of these three, which only the public row of a hybrid table has.
        hybrid_database text,
        hybrid_location text,
        outside_location text,
        PRIMARY KEY (catalog_name, table_namespace, table_name)
    ) USING heap;

    -- An engine that has dropped a table's row goes on to delete its files.
    CREATE FUNCTION hybrid_catalog.refuse() RETURNS trigger LANGUAGE plpgsql AS $body$
    BEGIN
        RAISE feature_not_supported USING
            MESSAGE = format('%s.%s is a hybrid table, and can be dropped or renamed only in Postgres', OLD.table_namespace, OLD.table_name);
    END $body$;
    CREATE TRIGGER "hybrid gate" BEFORE DELETE OR UPDATE OF table_namespace, table_name ON hybrid_catalog.iceberg_tables
        FOR EACH ROW WHEN (OLD.hybrid_database <> coalesce(current_setting('hybrid.publishing', true), ''))
        EXECUTE FUNCTION hybrid_catalog.refuse();

    CREATE TABLE hybrid_catalog.iceberg_namespace_properties (
        catalog_name text NOT NULL,
        namespace text NOT NULL,
        property_key text NOT NULL,
        property_value text,
        PRIMARY KEY (catalog_name, namespace, property_key)
    ) USING heap;

    -- The proxies that may have private rows.
    CREATE TABLE hybrid_catalog.owners (name text PRIMARY KEY, seen_at timestamptz NOT NULL) USING heap;

    INSERT INTO hybrid_catalog.iceberg_namespace_properties VALUES ('hybrid', 'hybrid_private', 'exists', 'true');
END
$$
