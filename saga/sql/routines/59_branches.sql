CREATE OR REPLACE PROCEDURE hybrid_store.require_may_branch() LANGUAGE plpgsql AS $$
BEGIN
    IF NOT hybrid_store.caller_owns_database() THEN
        RAISE insufficient_privilege USING MESSAGE = format('must be owner of database %I', current_database());
    ELSIF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
        RAISE feature_not_supported USING MESSAGE = 'a branch cannot be made or dropped under an old snapshot', HINT = 'Use READ COMMITTED.';
    END IF;
END $$;

-- Returns a time whose settled versions hold every commit so far.
CREATE OR REPLACE FUNCTION hybrid_store.settle(tables bigint[]) RETURNS timestamptz LANGUAGE plpgsql AS $$
DECLARE
    flushed_at timestamptz;
BEGIN
    LOOP
        PERFORM hybrid_store.ask('flush', to_json(tables));
        flushed_at := coalesce(flushed_at, clock_timestamp());
        EXIT WHEN NOT EXISTS (
            SELECT FROM hybrid_store.ledger l, hybrid_store.version_at(l.table_id, 'infinity') v
            WHERE l.table_id = ANY (tables) AND v.made_at < flushed_at AND v.location <> l.location
              AND EXISTS (SELECT FROM hybrid_store.ledger peer, hybrid_store.pending(peer.table_id, peer.cursor)
                          WHERE peer.circle = l.circle AND peer.table_id = ANY (tables)));
    END LOOP;
    RETURN clock_timestamp();
END $$;

-- NULL if the table can be cloned. A clone's rows start cold.
CREATE OR REPLACE FUNCTION hybrid_store.why_unbranched(t hybrid_store.tables, v hybrid_store.versions) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT coalesce(hybrid_store.why_no_past(t, v), hybrid_store.why_resident(t.relid))
$$;

CREATE OR REPLACE PROCEDURE hybrid_store.start_clone(branch_id bigint, t hybrid_store.tables, v hybrid_store.versions) LANGUAGE plpgsql AS $$
DECLARE
    schema text := format('hybrid_branch_%s_%s', branch_id, (SELECT relnamespace FROM pg_class WHERE oid = t.relid));
    clone bigint;
BEGIN
    IF to_regnamespace(schema) IS NULL THEN
        EXECUTE format('CREATE SCHEMA %I', schema);
    END IF;
    INSERT INTO hybrid_store.tables (relid, branch_id, origin, columns, key, shapes, type_facts, commit_mode, resident_rows, sort_by, partition_by)
    VALUES (hybrid_store.clone_definition(t.relid, schema), branch_id, t.relid, t.columns, t.key, t.shapes, t.type_facts, t.commit_mode,
            nullif(t.resident_rows, -1), t.sort_by, t.partition_by)
    RETURNING id INTO clone;
    INSERT INTO hybrid_store.ledger (table_id, circle, location, key) VALUES (clone, clone, v.location, v.key);
    INSERT INTO hybrid_store.versions (table_id, made_at, location, key, generation, settled)
    VALUES (clone, clock_timestamp(), v.location, v.key, 0, true);
END $$;

CREATE OR REPLACE PROCEDURE hybrid.create_branch(name text, as_of timestamptz DEFAULT NULL) LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET session_replication_role = replica SET hybrid.internal = 'on' SET jit = off AS $$
DECLARE
    origins bigint[] := ARRAY(SELECT id FROM hybrid_store.tables WHERE relid IS NOT NULL AND branch_id IS NULL);
    branch bigint;
    origin record;
    clone hybrid_store.tables;
    clones oid[];
    fk pg_constraint;
BEGIN
    CALL hybrid_store.require_may_branch();
    PERFORM hybrid_store.refuse_elsewhere('');
    IF coalesce(name, '') = '' THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a branch needs a name';
    END IF;
    PERFORM hybrid_store.hold_head(relid), pg_advisory_xact_lock_shared(hybrid_store.writing_lock(id))
    FROM hybrid_store.tables WHERE id = ANY (origins) ORDER BY id;
    as_of := coalesce(as_of, hybrid_store.settle(origins));
    PERFORM hybrid_store.require_retained(as_of);
    INSERT INTO hybrid_store.branches (name, as_of) VALUES (name, as_of) ON CONFLICT DO NOTHING RETURNING id INTO branch;
    IF branch IS NULL THEN
        RAISE duplicate_object USING MESSAGE = format('branch "%s" already exists', name);
    END IF;
    FOR origin IN
        SELECT t, v, t.relid, hybrid_store.why_unbranched(t, v) AS reason
        FROM hybrid_store.tables t, hybrid_store.version_at(t.id, as_of) v WHERE t.id = ANY (origins) ORDER BY t.id
    LOOP
        IF origin.reason IS NULL THEN
            CALL hybrid_store.start_clone(branch, origin.t, origin.v);
        ELSE
            RAISE NOTICE '% is not on the branch, because %', origin.relid, origin.reason;
        END IF;
    END LOOP;
    FOR clone IN SELECT * FROM hybrid_store.tables WHERE branch_id = branch LOOP
        FOR fk IN SELECT * FROM pg_constraint WHERE conrelid = clone.origin AND contype = 'f' ORDER BY oid LOOP
            CALL hybrid_store.clone_foreign_key(fk, clone);
        END LOOP;
    END LOOP;
    FOR clone IN SELECT * FROM hybrid_store.tables WHERE branch_id = branch ORDER BY id LOOP
        PERFORM hybrid_store.fill_clone(clone);
    END LOOP;
    clones := ARRAY(SELECT relid FROM hybrid_store.tables WHERE branch_id = branch);
    CALL hybrid_store.mirror_privileges(clones);
    CALL hybrid_store.announce_ddl();
END $$;

CREATE OR REPLACE PROCEDURE hybrid.drop_branch(name text) LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET session_replication_role = replica SET hybrid.internal = 'on' SET client_min_messages = warning AS $$
DECLARE
    branch bigint;
    clone hybrid_store.tables;
    schema name;
BEGIN
    CALL hybrid_store.require_may_branch();
    DELETE FROM hybrid_store.branches b WHERE b.name = drop_branch.name RETURNING id INTO branch;
    IF branch IS NULL THEN
        RAISE undefined_object USING MESSAGE = format('branch "%s" does not exist', name);
    END IF;
    FOR clone IN SELECT * FROM hybrid_store.tables WHERE branch_id = branch AND relid IS NOT NULL ORDER BY id LOOP
        CALL hybrid_store.retire(clone);
    END LOOP;
    CALL hybrid_store.drop_functions(format('branch_%s_', branch), '{}');
    FOR schema IN SELECT nspname FROM pg_namespace WHERE nspname ^@ format('hybrid_branch_%s_', branch) LOOP
        EXECUTE format('DROP SCHEMA %I CASCADE', schema);
    END LOOP;
    CALL hybrid_store.announce_ddl();
END $$;

CREATE OR REPLACE VIEW hybrid.branches AS SELECT name, as_of FROM hybrid_store.branches;
CALL hybrid_store.grant_only_select('hybrid.branches');
