-- A standing is a short text that changes whenever the facts about a session, a relation or a routine's name do. A plan
-- travels with the standings that it assumes, and Postgres compares them before the statement runs.

-- Sizes come from the files, since statistics lag a bulk load. A file that DDL has locked counts as empty.
CREATE OR REPLACE FUNCTION hybrid_store.bytes(relid regclass) RETURNS bigint LANGUAGE sql AS $$
    SELECT coalesce((pg_stat_file(pg_relation_filepath(relid), true)).size, 0)
$$;

-- NULL on the main line, and for a branch that does not exist.
CREATE OR REPLACE FUNCTION hybrid_session.branch_id() RETURNS bigint
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
RETURN (SELECT id FROM hybrid_store.branches WHERE name = current_setting('hybrid.branch', true));

CREATE OR REPLACE FUNCTION hybrid_session.standing() RETURNS text LANGUAGE sql STABLE
RETURN concat_ws('|', quote_ident(current_user), current_schemas(true), current_setting('transaction_isolation'),
                 'route ' || current_setting('hybrid.route', true), 'as of ' || current_setting('hybrid.as_of', true),
                 'branch ' || current_setting('hybrid.branch', true),
                 CASE WHEN current_setting('hybrid.branch', true) <> '' THEN hybrid_session.branch_id() END,
                 current_setting('restrict_nonsystem_relation_kind', true));

-- Any change to a catalog's row gives it another transaction or another place.
CREATE OR REPLACE FUNCTION hybrid_session.row_version(writer xid, place tid) RETURNS bigint LANGUAGE sql STABLE
RETURN hashtid(place)::bigint + writer::text::bigint;

-- It covers the definition, the caller's rights, and sizes to a power of two. A relation that does not exist has ''.
CREATE OR REPLACE FUNCTION hybrid_store.standing_of(relation oid) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN coalesce((
        SELECT concat_ws(' ', c.oid, c.relnamespace::regnamespace, hybrid_session.row_version(c.xmin, c.ctid),
                   has_table_privilege(hybrid_store.caller(), c.oid, 'SELECT'), has_schema_privilege(hybrid_store.caller(), c.relnamespace, 'USAGE'),
                   NOT c.relrowsecurity OR hybrid_store.caller_sees_all_rows(c.oid),
                   floor(ln(greatest(hybrid_store.bytes(c.oid), 1e6)::float8) / ln(2::float8)),
                   (SELECT sum(hybrid_session.row_version(xmin, ctid) + CASE WHEN atttypid < 16384 THEN 0 ELSE hashtext(format_type(atttypid, -1)) END)
                    FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0),
                   (SELECT sum(hybrid_session.row_version(xmin, ctid)) FROM pg_index WHERE indrelid = c.oid),
                   (SELECT sum(hybrid_session.row_version(xmin, ctid)) FROM pg_trigger WHERE tgrelid = c.oid),
                   (SELECT concat_ws(' ', hybrid_session.row_version(t.xmin, t.ctid), (
                               SELECT concat_ws(' ', hybrid_session.row_version(xmin, ctid),
                                                floor(ln(greatest(hybrid_store.bytes(stubs), 1e4)::float8) / ln(2::float8)))
                               FROM hybrid_store.cold_tables WHERE table_id = t.id))
                    FROM hybrid_store.tables t WHERE t.relid = c.oid),
                   CASE WHEN c.relhassubclass OR c.relhasrules THEN hybrid_store.standing_of_links(c.oid) END)
        FROM pg_class c WHERE c.oid = relation), '');
END $$;

-- The part of a standing that only a view or a parent table has. A view's text follows the names of what it uses.
CREATE OR REPLACE FUNCTION hybrid_store.standing_of_links(relation oid) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN concat_ws(' ', EXISTS (SELECT FROM pg_inherits WHERE inhparent = relation),
        CASE WHEN hybrid_store.elsewhere() THEN hybrid_store.has_hybrid_heir(relation) END,
        (SELECT sum(hybrid_session.row_version(r.xmin, r.ctid) + hashtext(pg_describe_object(refclassid, refobjid, 0)))
         FROM pg_rewrite r JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid WHERE ev_class = relation));
END $$;

CREATE OR REPLACE FUNCTION hybrid_session.standings(relids oid[]) RETURNS text[]
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT ARRAY(SELECT hybrid_store.standing_of(unnest(relids)))
$$;

-- Of users' functions with that name. An operator's is covered by the directory, which lists those of users.
CREATE OR REPLACE FUNCTION hybrid_session.routine_standing(name text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT coalesce(pg_catalog.sum(hybrid_session.row_version(xmin, ctid)), 0) FROM pg_catalog.pg_proc
            WHERE proname OPERATOR(pg_catalog.=) name::pg_catalog.name AND oid OPERATOR(pg_catalog.>=) 16384::pg_catalog.oid);
END $$;

-- What a name means if that depends on the session, and otherwise NULL.
CREATE OR REPLACE FUNCTION hybrid_session.resolve(schema text, name text) RETURNS oid LANGUAGE sql STABLE
RETURN CASE schema WHEN '' THEN to_regclass(quote_ident(name)) WHEN 'pg_temp' THEN to_regclass('pg_temp.' || quote_ident(name)) END;

-- A view may name a schema that its reader cannot use, where to_regclass would fail.
CREATE OR REPLACE FUNCTION hybrid_session.find(schema text, name text) RETURNS oid
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT c.oid FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid OPERATOR(pg_catalog.=) relnamespace
            WHERE relname OPERATOR(pg_catalog.=) name::pg_catalog.name AND nspname OPERATOR(pg_catalog.=) schema::pg_catalog.name);
END $$;

CREATE OR REPLACE FUNCTION hybrid_session.joined_standings(relids oid[], schemas text[], names text[], routines text[]) RETURNS text
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    joined text := '';
    routine text;
BEGIN
    FOR i IN 1..cardinality(names) LOOP
        joined := joined || ';' || hybrid_store.standing_of(coalesce(relids[i], hybrid_session.find(schemas[i], names[i])));
    END LOOP;
    FOREACH routine IN ARRAY routines LOOP
        joined := joined || ';' || hybrid_session.routine_standing(routine);
    END LOOP;
    RETURN joined;
END $$;

-- The error keeps Postgres from running the statement that has been sent after it.
CREATE OR REPLACE FUNCTION hybrid_session.raise_stale() RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    RAISE SQLSTATE 'HP001' USING MESSAGE = 'a plan is out of date, so hybridproxy plans the statement again';
END $$;

-- For a plan whose answer rests on the session's standing alone.
CREATE OR REPLACE FUNCTION hybrid_session.require_standing(assumed text) RETURNS boolean LANGUAGE sql
RETURN CASE WHEN hybrid_session.standing() = assumed THEN true ELSE hybrid_session.raise_stale() END;

-- "Assumed" holds the digest of the session's standing, the relations' and the routines', joined by semicolons.
-- It resolves names by the client's search_path, and so qualifies its own.
CREATE OR REPLACE FUNCTION hybrid_session.assumptions_hold(assumed text, schemas text[], names text[], routines text[], required boolean)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    relids pg_catalog.oid[] := '{}';
BEGIN
    FOR i IN 1..pg_catalog.cardinality(names) LOOP
        relids[i] := hybrid_session.resolve(schemas[i], names[i]);
    END LOOP;
    IF assumed OPERATOR(pg_catalog.=) pg_catalog.encode(pg_catalog.sha256(pg_catalog.convert_to(
        pg_catalog.concat(hybrid_session.standing(), hybrid_session.joined_standings(relids, schemas, names, routines)), 'UTF8')), 'hex')
    THEN
        RETURN true;
    ELSIF required THEN
        RETURN hybrid_session.raise_stale();
    END IF;
    RETURN false;
END $$;

-- Whether a row that an old snapshot sees has since been updated or deleted, given its xmax.
CREATE OR REPLACE FUNCTION hybrid_session.is_superseded(deleter xid) RETURNS boolean LANGUAGE sql
BEGIN ATOMIC
    -- Its ID lacks the epoch, which is that of the nearest full ID.
    SELECT CASE WHEN deleter = '0' THEN false ELSE
           pg_xact_status((near + (deleter::text::bigint - near % 4294967296 + 6442450944) % 4294967296 - 2147483648)::text::xid8) = 'committed' END
    FROM (SELECT pg_snapshot_xmax(pg_current_snapshot())::text::bigint) snapshot (near);
END;

-- Above READ COMMITTED the facts come from the transaction's snapshot of the catalogs, but Postgres runs the statement by
-- the latest. This finds the differences that would make a plan wrong: a view, a function or row security that is newer.
-- It resolves names by the client's search_path, so its own are bound now, by a standard body.
CREATE OR REPLACE FUNCTION hybrid_session.outdated_name(schemas text[], names text[], routines text[]) RETURNS text LANGUAGE sql
BEGIN ATOMIC
    SELECT name FROM unnest(schemas, names) given (schema, name),
        coalesce(hybrid_session.resolve(schema, name), CASE WHEN has_schema_privilege(to_regnamespace(quote_ident(nullif(schema, ''))), 'USAGE')
                                                            THEN to_regclass(format('%I.%I', schema, name)) END) latest
    WHERE latest IS NOT NULL AND coalesce((
        SELECT relname <> name::name OR (hybrid_session.is_superseded(c.xmax) AND (relkind = 'v' OR row_security_active(latest)))
               OR (relhasrules AND EXISTS (SELECT FROM pg_rewrite WHERE ev_class = latest AND hybrid_session.is_superseded(xmax)))
        FROM pg_class c WHERE oid = latest), pg_relation_filenode(latest) IS NULL)
    UNION ALL
    SELECT name FROM unnest(routines) name
    WHERE EXISTS (SELECT FROM pg_proc WHERE proname = name::name AND oid >= 16384 AND hybrid_session.is_superseded(xmax))
       OR (to_regproc(quote_ident(name)) IS NOT NULL AND NOT EXISTS (SELECT FROM pg_proc WHERE oid = to_regproc(quote_ident(name))))
    LIMIT 1;
END;

CREATE OR REPLACE FUNCTION hybrid_session.require_current_names(schemas text[], names text[], routines text[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    outdated pg_catalog.text := hybrid_session.outdated_name(schemas, names, routines);
BEGIN
    IF outdated IS NOT NULL THEN
        RAISE serialization_failure USING
            MESSAGE = pg_catalog.format('could not serialize access: "%s" was changed after this snapshot was taken', outdated);
    END IF;
END $$;
