-- What the planner needs to know, as the client's own session sees it.

CREATE OR REPLACE FUNCTION hybrid_store.indexes(relid regclass) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT jsonb_agg(jsonb_build_object(
                'name', c.relname, 'unique', i.indisunique AND i.indpred IS NULL AND i.indimmediate,
                'columns', ARRAY(SELECT coalesce(attname, '') FROM generate_series(0, i.indnkeyatts - 1) k
                                 LEFT JOIN pg_attribute ON attrelid = relid AND attnum = i.indkey[k] ORDER BY k),
                'inputs', ARRAY(SELECT attname FROM pg_depend JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid
                                WHERE classid = 'pg_class'::regclass AND objid = i.indexrelid AND refobjid = relid
                                  AND i.indexprs IS NOT NULL)))
            FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid WHERE i.indrelid = relid AND i.indisvalid);
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.clone_of(relation regclass) RETURNS regclass LANGUAGE sql STABLE
RETURN (SELECT relid FROM hybrid_store.tables WHERE origin = relation AND branch_id = hybrid_session.branch_id() AND relid IS NOT NULL);

-- A catalog.Clone.
CREATE OR REPLACE FUNCTION hybrid_store.describe_clone(relation regclass) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT jsonb_build_object(
                'schema', n.nspname, 'name', c.relname, 'alike', clone.columns IS NOT DISTINCT FROM (SELECT columns FROM hybrid_store.tables WHERE relid = relation),
                'lacks_triggers', EXISTS (SELECT FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
                                          WHERE tgrelid = relation AND NOT tgisinternal AND tgenabled <> 'D'
                                            AND pronamespace NOT IN ('hybrid'::regnamespace, 'hybrid_store'::regnamespace)))
            FROM hybrid_store.tables clone JOIN pg_class c ON c.oid = clone.relid JOIN pg_namespace n ON n.oid = relnamespace
            WHERE clone.relid = hybrid_store.clone_of(relation));
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.has_hybrid_heir(relation regclass) RETURNS boolean LANGUAGE sql STABLE AS $$
    WITH RECURSIVE heirs (relid) AS (SELECT relation::oid UNION SELECT inhrelid FROM heirs JOIN pg_inherits ON inhparent = relid)
    SELECT EXISTS (SELECT FROM heirs JOIN hybrid_store.tables t ON t.relid = heirs.relid WHERE t.relid <> relation)
$$;

-- The balances whose totals are exactly what sum() gives. A plain numeric's is not, as it keeps the scale of rows that are
-- gone. Each dimension must be of a kind whose values are equal when their text is.
CREATE OR REPLACE FUNCTION hybrid_store.exact_balances(relation regclass)
RETURNS TABLE (name text, totals regclass, amount text, dimensions text[], kinds text[]) LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM hybrid_store.balances) THEN  -- Planning the rest takes a new session several milliseconds.
        RETURN;
    END IF;
    -- Postgres reads a query by the latest names, which an old snapshot's pg_attribute may not have.
    RETURN QUERY
    SELECT b.name, c.oid::regclass, (pg_identify_object_as_address(c.tableoid, relation, b.amount)).object_names[3], d.names, d.kinds
    FROM hybrid_store.tables t JOIN hybrid_store.balances b ON b.table_id = t.id
    JOIN pg_attribute a ON a.attrelid = relation AND a.attnum = b.amount
    -- Totals that were made anew or truncated since the snapshot would look empty.
    JOIN pg_class c ON c.oid = to_regclass('hybrid_store.totals_' || b.id) AND c.relfilenode = pg_relation_filenode(c.oid),
    LATERAL (
        SELECT coalesce(array_agg((pg_identify_object_as_address(c.tableoid, relation, number)).object_names[3] ORDER BY n), '{}') AS names,
               coalesce(array_agg(CASE WHEN k.atttypid = ANY ('{smallint, integer, bigint}'::regtype[]) THEN 'bigint'
                                       WHEN k.atttypid = 'uuid'::regtype THEN 'uuid'
                                       WHEN k.atttypid = ANY ('{text, varchar}'::regtype[])
                                            AND (SELECT collisdeterministic FROM pg_collation WHERE oid = k.attcollation) THEN 'text'
                                  END ORDER BY n), '{}') AS kinds
        FROM unnest(b.dimensions) WITH ORDINALITY u (number, n) JOIN pg_attribute k ON k.attrelid = c.oid AND k.attnum = n) d
    WHERE t.relid = relation AND array_position(d.kinds, NULL) IS NULL
      AND (a.atttypid = ANY ('{smallint, integer, bigint}'::regtype[]) OR (a.atttypid = 'numeric'::regtype AND a.atttypmod >= 0));
END $$;

CREATE OR REPLACE FUNCTION hybrid_session.describe(relid regclass) RETURNS jsonb
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN (SELECT jsonb_build_object(
                'oid', c.oid::bigint, 'schema', n.nspname, 'name', c.relname, 'standing', hybrid_store.standing_of(c.oid),
                'bytes', hybrid_store.bytes(c.oid),
                'has_children', EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
                'hybrid_heirs', c.relhassubclass AND hybrid_store.has_hybrid_heir(c.oid),
                'clone', CASE WHEN current_setting('hybrid.branch', true) <> '' THEN hybrid_store.describe_clone(c.oid) END,
                'cold_parents', ARRAY(SELECT t.id FROM pg_constraint JOIN hybrid_store.tables t ON t.relid = confrelid
                                      JOIN hybrid_store.cold_tables cold ON cold.table_id = t.id WHERE conrelid = c.oid AND NOT convalidated),
                'readable', has_table_privilege(hybrid_store.caller(), c.oid, 'SELECT')
                            AND (c.relpersistence = 't' OR has_schema_privilege(hybrid_store.caller(), n.oid, 'USAGE')),
                'row_security', NOT hybrid_store.caller_sees_all_rows(c.oid),
                'has_policies', c.relrowsecurity,
                'has_rules', c.relhasrules,
                'stored', c.relkind IN ('r', 'p', 'm'),
                'barrier', c.reloptions::text ~ 'security_barrier=(t|on|1|y)',
                'alters_input', EXISTS (SELECT FROM pg_trigger g JOIN pg_proc p ON p.oid = g.tgfoid
                                        WHERE g.tgrelid = c.oid AND g.tgtype & 7 = 7
                                          AND p.pronamespace <> 'hybrid_store'::regnamespace),
                'columns', (SELECT jsonb_agg(jsonb_build_object(
                                'name', attname, 'generated', attgenerated <> '',
                                'declared', format_type(atttypid, atttypmod)) ORDER BY attnum)
                            FROM pg_attribute
                            WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
                'indexes', hybrid_store.indexes(c.oid),
                'hybrid', (SELECT hybrid_store.describe(t) FROM hybrid_store.tables t WHERE t.relid = c.oid),
                'balances', (SELECT jsonb_agg(to_jsonb(b) - 'totals' ORDER BY b.name) FROM hybrid_store.exact_balances(c.oid) b),
                'stubs', (SELECT jsonb_build_object('columns', hybrid_store.column_names(t.relid, cold.kept),
                                                    'keyed', coalesce(cold.lookup @> t.key, false), 'unhashed', cold.unhashed,
                                                    'bytes', hybrid_store.bytes(cold.stubs))
                          FROM hybrid_store.tables t JOIN hybrid_store.cold_tables cold ON cold.table_id = t.id
                          WHERE t.relid = c.oid))
            FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = describe.relid);
END $$;

CREATE OR REPLACE FUNCTION hybrid_session.default_collation() RETURNS text
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
RETURN hybrid_store.collation_class('"default"'::regcollation);

-- The three below resolve names by the client's search_path, so their own are bound now, by a standard body.

CREATE OR REPLACE FUNCTION hybrid_session.survey_session() RETURNS jsonb LANGUAGE sql STABLE
RETURN jsonb_build_object(
    'standing', hybrid_session.standing(),
    'route', current_setting('hybrid.route', true),
    'as_of', current_setting('hybrid.as_of', true),
    'branch', current_setting('hybrid.branch', true),
    'branch_exists', current_setting('hybrid.branch', true) <> '' AND hybrid_session.branch_id() IS NOT NULL,
    'has_been_elsewhere', num_nonnulls(current_setting('hybrid.as_of', true), current_setting('hybrid.branch', true)) > 0,
    'isolation', current_setting('transaction_isolation'),
    'collation', hybrid_session.default_collation(),
    'no_views', current_setting('restrict_nonsystem_relation_kind', true) ~* 'view',
    -- A user's function or operator can win over a built-in one only if it takes built-in types, or domains.
    -- Asking what is visible fills a new backend's caches, so each CASE does that last.
    'shadowed', ARRAY(
        SELECT p.proname FROM pg_proc p
        WHERE p.oid >= 16384 AND CASE WHEN pronamespace IN (SELECT oid FROM pg_namespace WHERE nspname = ANY (current_schemas(true)))
                                      THEN pg_function_is_visible(p.oid) END
          AND EXISTS (SELECT FROM pg_proc WHERE proname = p.proname AND oid < 16384)
          AND NOT EXISTS (SELECT FROM pg_type WHERE oid = ANY (p.proargtypes) AND oid >= 16384 AND typtype <> 'd')
        UNION
        SELECT o.oprname FROM pg_operator o
        WHERE o.oid >= 16384 AND pg_operator_is_visible(o.oid)
          AND NOT EXISTS (SELECT FROM pg_type WHERE oid IN (o.oprleft, o.oprright) AND oid >= 16384 AND typtype <> 'd')
        UNION
        SELECT typname FROM pg_type
        WHERE oid < 16384 AND typnamespace = 'pg_catalog'::regnamespace
          AND CASE WHEN (current_schemas(true))[1] <> 'pg_catalog' THEN NOT pg_type_is_visible(oid) END));

CREATE OR REPLACE FUNCTION hybrid_session.survey_relation(schema text, name text) RETURNS jsonb LANGUAGE sql STABLE
SET standard_conforming_strings = on SET extra_float_digits = 3 SET DateStyle = ISO SET IntervalStyle = iso_8601  -- for a definition's constants
RETURN (
    SELECT hybrid_session.describe(relid) || jsonb_build_object('definition', pg_get_viewdef(relid))
    FROM coalesce(hybrid_session.resolve(schema, name), hybrid_session.find(schema, name)) relid);

-- Says what holds for every function or operator of that name, since the planner does not know argument types.
CREATE OR REPLACE FUNCTION hybrid_session.survey_routine(name text) RETURNS jsonb LANGUAGE sql STABLE
RETURN (
    SELECT jsonb_build_object(
        'standing', hybrid_session.routine_standing(name),
        'repeatable', bool_and(provolatile = 'i' OR (provolatile = 's' AND p.oid < 16384)),
        'queries', bool_or(CASE WHEN p.oid < 16384 THEN proname ~ '_to_xml|^ts_(stat|rewrite)$'
                                ELSE provolatile <> 'i' AND lanname NOT IN ('c', 'internal') END),
        'aggregate', bool_or(prokind <> 'f'),
        'returns_set', bool_or(proretset),
        'inlines', bool_or(proretset AND provolatile <> 'v' AND p.oid >= 16384 AND lanname = 'sql'))
    FROM pg_proc p JOIN pg_language l ON l.oid = prolang
    WHERE p.oid = ANY (ARRAY(SELECT oid FROM pg_proc WHERE proname = name::name
                             UNION ALL SELECT oprcode FROM pg_operator WHERE oprname = name::name)));
