-- A cold row leaves a stub: the columns of its table's indexes and foreign keys, and the hash of its image.

-- Only these can be probed by value. Cloning the others would keep whole documents in Postgres.
CREATE OR REPLACE FUNCTION hybrid_store.probed_indexes(relid regclass) RETURNS SETOF pg_index LANGUAGE sql STABLE AS $$
    SELECT i.* FROM pg_index i JOIN pg_class c ON c.oid = indexrelid JOIN pg_am ON pg_am.oid = relam
    WHERE indrelid = relid AND indislive AND amname IN ('btree', 'hash')
$$;

-- From USING on, so that it fits any table with the same columns.
CREATE OR REPLACE FUNCTION hybrid_store.index_clause(i pg_index) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT substr(definition, strpos(definition, head) + length(head))
    FROM pg_get_indexdef(i.indexrelid) definition,
         format('INDEX %I ON %s ', (SELECT relname FROM pg_class WHERE oid = i.indexrelid), i.indrelid::regclass) head
$$;

CREATE OR REPLACE FUNCTION hybrid_store.stub_columns(relid regclass) RETURNS smallint[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(
        SELECT attnum FROM pg_attribute WHERE attrelid = relid AND attnum > 0 AND attnum IN (
            SELECT unnest(indkey) FROM hybrid_store.probed_indexes(relid)
            UNION SELECT refobjsubid FROM hybrid_store.probed_indexes(relid)
                  JOIN pg_depend ON classid = 'pg_class'::regclass AND objid = indexrelid AND refobjid = relid
            UNION SELECT unnest(conkey) FROM pg_constraint WHERE conrelid = relid AND contype = 'f')
        ORDER BY attnum)
$$;

-- The text-search configurations and dictionaries that a table's generated columns and checks name.
CREATE OR REPLACE FUNCTION hybrid_store.text_search_of(relid regclass) RETURNS TABLE (class regclass, id oid) LANGUAGE sql STABLE AS $$
    SELECT DISTINCT refclassid::regclass, refobjid
    FROM (SELECT tableoid, oid FROM pg_constraint WHERE conrelid = relid AND contype = 'c'
          UNION ALL SELECT d.tableoid, d.oid FROM pg_attrdef d JOIN pg_attribute ON attrelid = adrelid AND attnum = adnum
                    WHERE adrelid = relid AND attgenerated <> ''
          UNION ALL SELECT 'pg_class'::regclass, relid) users (class, id)  -- Older tables hold their generated columns' dependencies.
    JOIN pg_depend ON classid = users.class AND objid = users.id AND refclassid IN ('pg_ts_config'::regclass, 'pg_ts_dict'::regclass)
$$;

-- What every row is known to satisfy. A fact is established if an earlier transaction has had it checked.
CREATE OR REPLACE FUNCTION hybrid_store.facts(relid regclass) RETURNS TABLE (fact text, valid boolean, established boolean) LANGUAGE sql STABLE AS $$
    SELECT hybrid_store.server(), true, true
    UNION ALL
    SELECT concat_ws(' ', 'index', indisunique, indnullsnotdistinct, indkey, indclass, indcollation,
                     regexp_replace(concat(indexprs, '|', indpred), ':location -?[0-9]+', '', 'g')), indisvalid, age(xmin) > 0
    FROM pg_index WHERE indrelid = relid
    UNION ALL SELECT 'not null ' || attnum, true, false FROM pg_attribute WHERE attrelid = relid AND attnum > 0 AND attnotnull
    UNION ALL SELECT 'not null ' || oid, true, false FROM hybrid_store.types_in(relid) WHERE typnotnull
    UNION ALL
    SELECT concat_ws(' ', 'constraint', oid, validated), true, age(xmin) > 0 FROM pg_constraint, unnest(ARRAY[false, convalidated]) validated
    WHERE contype IN ('c', 'f') AND (conrelid = relid OR (conrelid = 0 AND contypid = ANY (ARRAY(SELECT oid FROM hybrid_store.types_in(relid)))))
    UNION ALL
    SELECT concat_ws(' ', 'text search', id, (
               SELECT md5(string_agg(concat_ws(' ', maptokentype, d.oid, dictinitoption), ',' ORDER BY maptokentype, mapseqno))
               FROM pg_ts_dict d LEFT JOIN pg_ts_config_map ON class = 'pg_ts_config'::regclass AND mapcfg = id AND mapdict = d.oid
               WHERE mapcfg IS NOT NULL OR (class = 'pg_ts_dict'::regclass AND d.oid = id))), true, true
    FROM hybrid_store.text_search_of(relid)
$$;

-- If this grows while rows are cold, they have not been checked. It holds only on the server that it names.
CREATE OR REPLACE FUNCTION hybrid_store.proven(relid regclass) RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(SELECT DISTINCT fact FROM hybrid_store.facts(relid) ORDER BY 1)
$$;

-- Loading a row evaluates these again, as a superuser and with no search_path, and must get the same result. A function
-- in SQL or the like can be replaced under stored rows, which breaks an index in any Postgres but not a check.
CREATE OR REPLACE FUNCTION hybrid_store.has_unsafe_expression(relid regclass) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT EXISTS (
        SELECT FROM (
            SELECT conbin::text, false FROM pg_constraint
            WHERE conrelid = relid OR contypid = ANY (ARRAY(SELECT oid FROM hybrid_store.types_in(relid)))
            UNION ALL SELECT concat(indexprs, indpred), true FROM pg_index WHERE indrelid = relid
            UNION ALL SELECT adbin::text, false FROM pg_attrdef JOIN pg_attribute ON attrelid = adrelid AND attnum = adnum
                      WHERE adrelid = relid AND attgenerated <> ''
        ) expressions (tree, indexed)
        WHERE tree ~ 'SQLVALUEFUNCTION|COERCETODOMAIN |:varattno 0 ' OR EXISTS (
            SELECT FROM regexp_matches(tree, ':(?:op)?funcid (\d+)', 'g') call
            JOIN pg_proc p ON p.oid = call[1]::oid JOIN pg_roles r ON r.oid = proowner JOIN pg_language l ON l.oid = prolang
            WHERE provolatile <> 'i' OR NOT rolsuper OR (p.oid >= 16384 AND lanname NOT IN ('c', 'internal')
                  AND (indexed AND (proconfig::text ~ 'search_path=' OR prosqlbody::text !~ 'funcid \d{5}')) IS NOT TRUE)))
$$;

-- A relation, and the views that read it at any depth.
CREATE OR REPLACE FUNCTION hybrid_store.with_views(relid oid) RETURNS oid[] LANGUAGE sql STABLE AS $$
    WITH RECURSIVE readers (id) AS (
        SELECT relid
        UNION
        SELECT ev_class FROM readers JOIN pg_depend ON refclassid = 'pg_class'::regclass AND refobjid = id AND classid = 'pg_rewrite'::regclass
        JOIN pg_rewrite r ON r.oid = objid JOIN pg_class c ON c.oid = ev_class WHERE ev_type = '1' AND relkind = 'v')
    SELECT ARRAY(TABLE readers)
$$;

-- NULL if the table's rows may leave Postgres.
CREATE OR REPLACE FUNCTION hybrid_store.why_resident(relid regclass) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE
        WHEN EXISTS (SELECT FROM pg_inherits WHERE relid IN (inhrelid, inhparent))
            THEN 'it is a partition, or takes part in inheritance'
        WHEN EXISTS (SELECT FROM pg_constraint JOIN pg_class c ON c.oid IN (conrelid, confrelid)
                     WHERE contype = 'f' AND relid IN (conrelid, confrelid) AND c.relkind = 'p')
            THEN 'it shares a foreign key with a partitioned table'
        WHEN EXISTS (SELECT FROM pg_constraint JOIN pg_index ON indexrelid = conindid WHERE conrelid = relid AND indisexclusion)
            THEN 'it has an exclusion constraint, or a key with a period'
        WHEN EXISTS (SELECT FROM pg_constraint c WHERE conrelid = relid AND NOT convalidated AND to_jsonb(c) @> '{"conenforced": false}')
            THEN 'it has a constraint that is NOT ENFORCED'
        WHEN EXISTS (SELECT FROM pg_constraint WHERE contype IN ('c', 'n') AND NOT convalidated
                       AND (conrelid = relid OR contypid = ANY (ARRAY(SELECT oid FROM hybrid_store.types_in(relid)))))
            THEN 'it has a check constraint that is NOT VALID'
        WHEN EXISTS (SELECT FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
                     WHERE tgrelid = relid AND pronamespace <> 'hybrid_store'::regnamespace
                       AND (tgenabled IN ('A', 'R') OR (tgtype & 3 = 3 AND tgname >= '~hybrid keys')))
            THEN 'it has an ALWAYS or REPLICA trigger, or a BEFORE trigger whose name sorts after "~"'
        WHEN EXISTS (SELECT FROM pg_depend d
                     LEFT JOIN pg_rewrite r ON classid = 'pg_rewrite'::regclass AND r.oid = objid
                     LEFT JOIN pg_policy p ON classid = 'pg_policy'::regclass AND p.oid = objid
                     WHERE refclassid = 'pg_class'::regclass AND refobjid = ANY (hybrid_store.with_views(relid))
                       AND (r.ev_type <> '1' OR p.polrelid <> refobjid OR concat(p.polqual, p.polwithcheck) ~ (':relid ' || relid::oid || ' ')))
            THEN 'a rule or a policy reads it'
        WHEN EXISTS (SELECT FROM pg_publication_tables WHERE format('%I.%I', schemaname, tablename) = relid::text)
            THEN 'it is published for logical replication'
        WHEN EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = relid)
            THEN 'a subscription writes to it'
        WHEN EXISTS (SELECT FROM pg_attribute WHERE attrelid = relid AND attname IN ('hybrid hash', 'hybrid stub'))
            THEN 'it has a column named "hybrid hash" or "hybrid stub"'
        WHEN hybrid_store.has_unsafe_expression(relid)
            THEN 'a check, an index or a generated column calls a function that loading a row cannot safely call again'
    END
$$;

CREATE OR REPLACE FUNCTION hybrid_store.has_cold_rows(table_id bigint) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    stubs regclass := to_regclass(format('hybrid_store.stubs_%s', table_id));
    found_one boolean := false;
BEGIN
    IF stubs IS NOT NULL THEN
        PERFORM hybrid_store.enter(table_id);
        EXECUTE format('SELECT EXISTS (SELECT FROM %s)', stubs) INTO found_one;
    END IF;
    RETURN found_one;
END $$;

CREATE OR REPLACE PROCEDURE hybrid_store.require_resident(t hybrid_store.tables) LANGUAGE plpgsql AS $$
BEGIN
    IF hybrid_store.has_cold_rows(t.id) THEN
        RAISE feature_not_supported USING
            MESSAGE = format('this change needs every row of hybrid table %s, and some are only in the lake', t.relid),
            HINT = format('Through hybridproxy, first run ALTER TABLE %s SET (hybrid.resident_rows = -1).', t.relid);
    END IF;
END $$;

-- The view lets a client's own statement probe the stubs by index, with the client's operators.
CREATE OR REPLACE PROCEDURE hybrid_store.create_stub_view(t hybrid_store.tables, kept smallint[]) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format($sql$
        CREATE VIEW hybrid_session.stubs_%1$s AS SELECT %2$s ctid AS "hybrid stub" FROM hybrid_store.stubs_%1$s
        WHERE hybrid_session.may_probe(%1$s)
    $sql$, t.id, (SELECT string_agg(format('%I, ', name), '') FROM unnest(hybrid_store.column_names(t.relid, kept)) name));
    CALL hybrid_store.grant_only_select(format('hybrid_session.stubs_%s', t.id)::regclass);
END $$;

CREATE OR REPLACE PROCEDURE hybrid_store.create_stubs(t hybrid_store.tables) LANGUAGE plpgsql AS $$
DECLARE
    stubs text := format('stubs_%s', t.id);
    -- A statement that was planned before an index was dropped may still name its columns.
    columns smallint[] := ARRAY(
        SELECT attnum FROM pg_attribute WHERE attrelid = t.relid AND NOT attisdropped AND attnum = ANY (
            hybrid_store.stub_columns(t.relid) || (SELECT kept FROM hybrid_store.cold_tables WHERE table_id = t.id))
        ORDER BY attnum);
BEGIN
    EXECUTE format('DROP TABLE IF EXISTS hybrid_store.%s CASCADE', stubs);
    EXECUTE format('CREATE TABLE hybrid_store.%s (%s "hybrid hash" uuid) USING heap; ALTER TABLE hybrid_store.%1$s REPLICA IDENTITY FULL', stubs,
                   (SELECT string_agg(format('%I %s, ', name, hybrid_store.declaration(t.relid, number)), '')
                    FROM unnest(columns, hybrid_store.column_names(t.relid, columns)) c (number, name)));
    CALL hybrid_store.create_stub_view(t, columns);
    PERFORM hybrid_store.note_definition();
    INSERT INTO hybrid_store.cold_tables (table_id, stubs, kept, lookup, proven)
    VALUES (t.id, ('hybrid_store.' || stubs)::regclass, columns, coalesce(t.key, columns), '{}')
    ON CONFLICT (table_id) DO UPDATE SET stubs = excluded.stubs, kept = excluded.kept, lookup = excluded.lookup, unhashed = false;
END $$;

CREATE OR REPLACE PROCEDURE hybrid_store.drop_stubs(t hybrid_store.tables) LANGUAGE plpgsql AS $$
BEGIN
    CALL hybrid_store.drop_functions(format('cold_%s_', t.id), '{}');
    EXECUTE format('DROP TABLE IF EXISTS hybrid_store.stubs_%1$s CASCADE; DROP VIEW IF EXISTS hybrid_store.gate_%1$s', t.id);
    DELETE FROM hybrid_store.cold_tables WHERE table_id = t.id;
END $$;

-- None is unique: a row that would clash with a stub brings that stub's row back, and Postgres then finds the clash.
CREATE OR REPLACE PROCEDURE hybrid_store.ensure_stub_indexes(t hybrid_store.tables, stubs regclass) LANGUAGE plpgsql AS $$
DECLARE
    index record;
BEGIN
    FOR index IN
        SELECT * FROM (
            SELECT DISTINCT clause, format('stubs_%s_%s', t.id, left(hybrid_store.digest(concat(clause, functions))::text, 8)) AS name FROM (
                -- A user who replaces an index's function rebuilds that index, but not ours.
                SELECT hybrid_store.index_clause(i), (
                    SELECT string_agg(pg_get_functiondef(refobjid), '' ORDER BY refobjid::regprocedure::text) FROM pg_depend
                    WHERE classid = 'pg_class'::regclass AND objid = indexrelid AND refclassid = 'pg_proc'::regclass)
                FROM hybrid_store.probed_indexes(t.relid) i
                UNION
                SELECT format('USING btree (%s)', (SELECT string_agg(quote_ident(name), ', ')
                                                   FROM unnest(hybrid_store.column_names(t.relid, conkey)) name)), NULL
                FROM pg_constraint WHERE conrelid = t.relid AND contype = 'f' AND NOT EXISTS (
                    SELECT FROM hybrid_store.probed_indexes(t.relid)
                    WHERE indpred IS NULL AND (indkey::smallint[])[:least(cardinality(conkey), indnkeyatts) - 1] @> conkey)
            ) clauses (clause, functions)
        ) wanted FULL JOIN (
            SELECT relname::text AS name, indexrelid FROM pg_index JOIN pg_class c ON c.oid = indexrelid WHERE indrelid = stubs
        ) existing USING (name)
    LOOP
        IF index.clause IS NULL THEN
            EXECUTE format('DROP INDEX hybrid_store.%I', index.name);
        ELSIF index.indexrelid IS NULL THEN
            EXECUTE format('CREATE INDEX %I ON %s %s', index.name, stubs, index.clause);
        END IF;
    END LOOP;
END $$;
