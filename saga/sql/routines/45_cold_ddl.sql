-- Stubs follow their table's definition. What cannot be done without the cold rows is refused here, and so the planner
-- loads them first.

CREATE OR REPLACE PROCEDURE hybrid_store.follow_columns(t hybrid_store.tables, cold hybrid_store.cold_tables, old_columns jsonb)
LANGUAGE plpgsql AS $$
DECLARE
    remaining smallint[] := ARRAY(SELECT jsonb_array_elements(t.shapes -> -1)::smallint);
    -- The old hashes covered a value that the lake will no longer give.
    narrowed boolean := NOT (t.shapes -> -1) @> jsonb_path_query_array(old_columns, '$[*].number');
    alterations text[] := ARRAY(
        SELECT CASE WHEN name IS NULL THEN format('DROP IF EXISTS %I', was ->> 'name') ELSE format('RENAME %I TO %I', was ->> 'name', name) END
        FROM jsonb_array_elements(old_columns) was, CAST(was -> 'number' AS smallint) number,
             LATERAL (SELECT (hybrid_store.column_names(t.relid, ARRAY[number]))[1]) n (name)
        WHERE number = ANY (cold.kept) AND name IS DISTINCT FROM was ->> 'name');
    alteration text;
BEGIN
    IF narrowed THEN
        alterations := alterations || 'DROP "hybrid hash", ADD "hybrid hash" uuid'::text;
    END IF;
    IF alterations = '{}' THEN
        RETURN;
    END IF;
    -- DROP TYPE ... CASCADE and the like take the view, and the stubs' own column, before we can.
    EXECUTE format('DROP VIEW IF EXISTS hybrid_session.stubs_%s', t.id);
    FOREACH alteration IN ARRAY alterations LOOP
        EXECUTE format('ALTER TABLE %s %s', cold.stubs, alteration);
    END LOOP;
    CALL hybrid_store.create_stub_view(t, cold.kept);
    UPDATE hybrid_store.cold_tables SET unhashed = unhashed OR narrowed,
        kept = ARRAY(SELECT n FROM unnest(kept) n WHERE n = ANY (remaining)),
        lookup = ARRAY(SELECT n FROM unnest(lookup) n WHERE n = ANY (remaining))
    WHERE table_id = t.id;
END $$;

-- Altered is as hybrid_store.log_definition returns it.
CREATE OR REPLACE PROCEDURE hybrid_store.reconcile_stubs(t hybrid_store.tables, old_columns jsonb, altered smallint[])
LANGUAGE plpgsql AS $$
DECLARE
    cold hybrid_store.cold_tables := (SELECT c FROM hybrid_store.cold_tables c WHERE table_id = t.id);
    keyed boolean := coalesce(cold.lookup @> t.key, false);
    now_proven text[];
    now_indexes name[];
BEGIN
    IF cold.table_id IS NULL THEN
        -- Stubs that this snapshot cannot see make it too old to change the table.
        IF to_regclass(format('hybrid_store.stubs_%s', t.id)) IS NOT NULL THEN
            RAISE serialization_failure USING MESSAGE = 'could not serialize access due to concurrent eviction';
        END IF;
        RETURN;
    END IF;
    IF hybrid_store.why_resident(t.relid) IS NOT NULL THEN
        CALL hybrid_store.require_resident(t);
        CALL hybrid_store.drop_stubs(t);
        RETURN;
    END IF;
    now_proven := hybrid_store.proven(t.relid);
    -- This DDL is the first thing to reach the table after pg_upgrade, which has kept its constraints but renumbered them.
    IF hybrid_store.server() <> ALL (cold.proven) THEN
        cold.proven := cold.proven || ARRAY(SELECT fact FROM hybrid_store.facts(t.relid) WHERE valid AND established);
    END IF;
    IF NOT cold.proven @> now_proven THEN
        CALL hybrid_store.require_resident(t);
    END IF;
    IF altered IS NULL OR NOT cold.kept @> hybrid_store.stub_columns(t.relid)
       OR EXISTS (SELECT FROM unnest(altered) number WHERE CASE
                      WHEN t.shapes -> -1 @> to_jsonb(number) THEN number = ANY (cold.kept)  -- It has a new type.
                      ELSE NOT keyed END)
       OR (cold.unhashed AND NOT keyed)
    THEN
        CALL hybrid_store.require_resident(t);
        CALL hybrid_store.create_stubs(t);
    ELSIF t.columns <> old_columns THEN
        CALL hybrid_store.follow_columns(t, cold, old_columns);
    END IF;
    now_indexes := ARRAY(SELECT relname FROM pg_index JOIN pg_class c ON c.oid = indexrelid WHERE indrelid = t.relid ORDER BY 1);
    UPDATE hybrid_store.cold_tables SET proven = now_proven, indexes = now_indexes
    WHERE table_id = t.id AND (proven, indexes) <> (now_proven, now_indexes);
    CALL hybrid_store.ensure_stub_indexes(t, format('hybrid_store.stubs_%s', t.id)::regclass);
    CALL hybrid_store.ensure_checks(t);
    IF cold.guarded THEN
        CALL hybrid_store.ensure_guard(t);
    END IF;
END $$;
CALL hybrid_store.make_generator('hybrid_store.reconcile_stubs(hybrid_store.tables, jsonb, smallint[])');

-- Loads every row for DDL that the caller may run. Any other is about to fail.
CREATE OR REPLACE FUNCTION hybrid_session.load_for_ddl(table_id bigint) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT hybrid_session.load(id, NULL) FROM hybrid_store.tables
    WHERE id = table_id AND (hybrid_store.caller_owns(relid) OR has_any_column_privilege(hybrid_store.caller(), relid, 'SELECT, REFERENCES'))
$$;

-- The same, for every table that uses a type of the caller's.
CREATE OR REPLACE FUNCTION hybrid_session.load_for_type(type_id regtype) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT count(hybrid_session.load(t.id, NULL))
    FROM hybrid_store.tables t JOIN hybrid_store.cold_tables c ON c.table_id = t.id
    WHERE (SELECT pg_has_role(hybrid_store.caller(), typowner, 'USAGE') FROM pg_type WHERE oid = type_id)
      AND type_id IN (SELECT oid FROM hybrid_store.types_in(t.relid) UNION ALL SELECT reloftype FROM pg_class WHERE oid = t.relid)
$$;

-- The same, for every table of a schema, or given NULL of the database, as only a superuser can publish them.
CREATE OR REPLACE FUNCTION hybrid_session.load_for_publication(schema regnamespace) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT count(hybrid_session.load(t.id, NULL)) FROM hybrid_store.tables t JOIN pg_class c ON c.oid = t.relid
    WHERE relnamespace = coalesce(schema, relnamespace) AND (SELECT rolsuper FROM pg_roles WHERE rolname = hybrid_store.caller())
$$;

-- The same, for the tables whose foreign keys Postgres makes and validates anew when the caller changes a column's type.
CREATE OR REPLACE FUNCTION hybrid_session.load_for_foreign_keys(relation regclass, column_name name) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT count(hybrid_session.load(t.id, NULL)) FROM hybrid_store.tables t
    WHERE hybrid_store.caller_owns(relation) AND t.relid IN (
        SELECT unnest(ARRAY[conrelid, confrelid]) FROM pg_constraint, pg_attribute
        WHERE contype = 'f' AND attrelid = relation AND attname = column_name
          AND ((conrelid = relation AND attnum = ANY (conkey)) OR (confrelid = relation AND attnum = ANY (confkey))))
$$;

-- The same, for the tables that compute with a text-search configuration or dictionary of the caller's.
CREATE OR REPLACE FUNCTION hybrid_session.load_for_text_search(catalog regclass, object oid) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT count(hybrid_session.load(t.id, NULL)) FROM hybrid_store.tables t
    WHERE t.relid IN (SELECT hybrid_store.dependent_relations(ARRAY[catalog], ARRAY[object]))
      AND EXISTS (SELECT FROM hybrid_store.text_search_of(t.relid))
      AND pg_has_role(hybrid_store.caller(), (SELECT cfgowner FROM pg_ts_config WHERE tableoid = catalog AND oid = object
                                              UNION ALL SELECT dictowner FROM pg_ts_dict WHERE tableoid = catalog AND oid = object), 'USAGE')
$$;
