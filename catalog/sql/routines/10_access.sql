-- A function in hybrid_store runs only for the proxy or inside a SECURITY DEFINER function, and inherits its
-- search_path. Every function that a client can reach sets its own, or else qualifies every name.

-- Leaves a relation to its owner alone, whatever ALTER DEFAULT PRIVILEGES granted, and lets everyone select from it.
CREATE OR REPLACE PROCEDURE hybrid_store.grant_only_select(relation regclass) LANGUAGE plpgsql AS $$
DECLARE
    grantee regrole;
BEGIN
    FOR grantee IN
        SELECT DISTINCT a.grantee FROM pg_class c, aclexplode(c.relacl) a
        WHERE c.oid = relation AND a.grantee NOT IN (0, c.relowner)
    LOOP
        EXECUTE format('REVOKE ALL ON %s FROM %s', relation, grantee);
    END LOOP;
    EXECUTE format('REVOKE ALL ON %1$s FROM PUBLIC; GRANT SELECT ON %1$s TO PUBLIC', relation);
END $$;

-- The role that called the SECURITY DEFINER function that is running.
CREATE OR REPLACE FUNCTION hybrid_store.caller() RETURNS name LANGUAGE sql STABLE AS $$
    SELECT coalesce(nullif(current_setting('role'), 'none')::name, session_user)
$$;

CREATE OR REPLACE FUNCTION hybrid_store.caller_owns(relid regclass) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT pg_has_role(hybrid_store.caller(), relowner, 'USAGE') FROM pg_class WHERE oid = relid
$$;

CREATE OR REPLACE FUNCTION hybrid_store.caller_owns_database() RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT pg_has_role(hybrid_store.caller(), datdba, 'USAGE') FROM pg_database WHERE datname = current_database()
$$;

CREATE OR REPLACE FUNCTION hybrid_store.caller_sees_all_rows(relid regclass) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT NOT c.relrowsecurity OR r.rolsuper OR r.rolbypassrls
                   OR (NOT c.relforcerowsecurity AND pg_has_role(r.oid, c.relowner, 'USAGE'))
            FROM pg_class c, pg_roles r WHERE c.oid = relid AND r.rolname = hybrid_store.caller());
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.caller_reads_all(relid regclass) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT has_table_privilege(hybrid_store.caller(), relid, 'SELECT') AND hybrid_store.caller_sees_all_rows(relid)
$$;

-- Changes with pg_upgrade, which keeps the OIDs of relations and types but not those of constraints, functions or operators.
CREATE OR REPLACE FUNCTION hybrid_store.server() RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format('server %s', system_identifier) FROM pg_control_system()
$$;
