-- What the proxy puts into a client's queries of the catalogs.

CREATE OR REPLACE FUNCTION hybrid_session.own_schemas() RETURNS SETOF oid LANGUAGE sql STABLE ROWS 4
BEGIN ATOMIC
    SELECT oid FROM pg_namespace WHERE nspname ~ '^hybrid(_session|_store|_catalog|_branch_[0-9]+_[0-9]+)?$';
END;

-- pg_dump passes over a schema whose name begins with pg_.
CREATE OR REPLACE FUNCTION hybrid_session.nspname(name name) RETURNS name LANGUAGE sql IMMUTABLE
RETURN CASE WHEN name ~ '^hybrid(_session|_store|_catalog|_branch_[0-9]+_[0-9]+)?$' THEN ('pg_' || name)::name ELSE name END;

-- Rows move too fast for the last ANALYZE, so this goes by the running counts, unless a crash has reset them.
CREATE OR REPLACE FUNCTION hybrid_session.reltuples(relation oid, reltuples real) RETURNS real
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT coalesce(sum(CASE WHEN pg_stat_get_tuples_inserted(c.oid) > 0 THEN pg_stat_get_live_tuples(c.oid)
                             ELSE greatest(c.reltuples, 0) END), $2)::real
    FROM hybrid_store.tables t JOIN hybrid_store.cold_tables cold ON cold.table_id = t.id
    JOIN pg_class c ON c.oid IN (t.relid, cold.stubs) WHERE t.relid = relation
$$;

CREATE OR REPLACE FUNCTION hybrid_session.n_live_tup(relation oid, n_live_tup bigint) RETURNS bigint
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT $2 + coalesce(sum(pg_stat_get_live_tuples(cold.stubs)), 0)::bigint
    FROM hybrid_store.tables t JOIN hybrid_store.cold_tables cold ON cold.table_id = t.id WHERE t.relid = relation
$$;
