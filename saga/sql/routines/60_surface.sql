-- What users call and read.

CREATE OR REPLACE FUNCTION hybrid_store.owned_table(relation regclass) RETURNS hybrid_store.tables LANGUAGE plpgsql STABLE AS $$
DECLARE
    t hybrid_store.tables := (SELECT t FROM hybrid_store.tables t WHERE relid = relation);
BEGIN
    IF t.id IS NULL THEN
        RAISE wrong_object_type USING MESSAGE = format('%s is not a hybrid table', coalesce(relation::text, 'NULL')),
            HINT = 'Run ALTER TABLE ... SET ACCESS METHOD hybrid.';
    ELSIF NOT hybrid_store.caller_owns(relation) THEN
        RAISE insufficient_privilege USING MESSAGE = format('must be owner of table %s', relation);
    END IF;
    RETURN t;
END $$;

-- Has the proxy work on the named table, or on all that the caller owns, and shows what it has to say.
CREATE OR REPLACE PROCEDURE hybrid_store.request(kind text, relation regclass, also_with_privileges text) LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    ids bigint[];
    remark text;
BEGIN
    IF relation IS NULL THEN
        ids := ARRAY(SELECT id FROM hybrid_store.tables
                     WHERE hybrid_store.caller_owns(relid) OR has_table_privilege(hybrid_store.caller(), relid, also_with_privileges));
    ELSE
        ids := ARRAY[(hybrid_store.owned_table(coalesce(hybrid_store.clone_of(relation), relation))).id];
    END IF;
    IF EXISTS (SELECT FROM hybrid_store.tables t JOIN hybrid_store.ledger l ON l.table_id = t.id
               JOIN pg_locks k ON k.relation = t.relid AND k.pid = pg_backend_pid() AND k.mode = 'AccessExclusiveLock',
               hybrid_store.pending(t.id, l.cursor) p
               WHERE t.id = ANY (ids) AND p.shape IS NULL AND p.xid <> pg_current_xact_id()) THEN
        RAISE object_in_use USING MESSAGE = 'the flush must read a table that this transaction has locked', HINT = 'Commit first.';
    END IF;
    FOR remark IN SELECT hybrid_store.ask(kind, to_json(ids)) LOOP
        RAISE NOTICE '%', remark;
    END LOOP;
END $$;

CREATE OR REPLACE PROCEDURE hybrid.flush(table_name regclass DEFAULT NULL)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    CALL hybrid_store.request('flush', table_name, 'INSERT, UPDATE, DELETE, TRUNCATE');
END $$;

CREATE OR REPLACE PROCEDURE hybrid.evict(table_name regclass DEFAULT NULL)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    CALL hybrid_store.request('evict', table_name, NULL);
END $$;

-- The ID 0 stands for the tables to come, which are the database owner's to decide on.
CREATE OR REPLACE PROCEDURE hybrid_store.request_pause(kind text, relation regclass) LANGUAGE plpgsql AS $$
BEGIN
    CALL hybrid_store.request(kind, relation, NULL);
    IF relation IS NULL AND hybrid_store.caller_owns_database() THEN
        PERFORM hybrid_store.ask(kind, '[0]');
    END IF;
END $$;

CREATE OR REPLACE PROCEDURE hybrid.pause(table_name regclass DEFAULT NULL)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    CALL hybrid_store.request_pause('pause', table_name);
END $$;

CREATE OR REPLACE PROCEDURE hybrid.resume(table_name regclass DEFAULT NULL)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    CALL hybrid_store.request_pause('resume', table_name);
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.column_number(relid regclass, name text) RETURNS smallint LANGUAGE plpgsql STABLE AS $$
DECLARE
    number smallint := (SELECT attnum FROM pg_attribute WHERE attrelid = relid AND attname::text = name AND attnum > 0);
BEGIN
    IF number IS NULL THEN
        RAISE undefined_column USING MESSAGE = format('column "%s" of relation %s does not exist', name, relid);
    END IF;
    RETURN number;
END $$;

CREATE OR REPLACE FUNCTION hybrid.add_balance(table_name regclass, name text, amount text, dimensions text[] DEFAULT '{}')
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET session_replication_role = replica SET hybrid.internal = 'on' SET client_min_messages = warning AS $$
DECLARE
    t hybrid_store.tables := hybrid_store.owned_table(table_name);
    added hybrid_store.balances;
BEGIN
    IF coalesce(name, '') = '' THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a balance needs a name';
    END IF;
    PERFORM hybrid_store.hold_head(table_name, 'SHARE ROW EXCLUSIVE');
    t := hybrid_store.owned_table(table_name);
    INSERT INTO hybrid_store.balances (table_id, name, amount, dimensions)
    VALUES (t.id, add_balance.name, hybrid_store.column_number(table_name, add_balance.amount),
            ARRAY(SELECT hybrid_store.column_number(table_name, unnest(add_balance.dimensions))))
    ON CONFLICT DO NOTHING RETURNING * INTO added;
    IF added.id IS NULL THEN
        RAISE duplicate_object USING MESSAGE = format('balance "%s" for relation %s already exists', name, table_name);
    END IF;
    PERFORM hybrid_store.build_totals(table_name, added);
    CALL hybrid_store.reconcile(table_name);
END $$;

CREATE OR REPLACE FUNCTION hybrid.drop_balance(table_name regclass, name text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET session_replication_role = replica SET hybrid.internal = 'on' SET client_min_messages = warning AS $$
DECLARE
    t hybrid_store.tables := hybrid_store.owned_table(table_name);
BEGIN
    PERFORM hybrid_store.hold_head(table_name, 'ACCESS EXCLUSIVE');
    IF NOT EXISTS (SELECT FROM hybrid_store.balances b WHERE table_id = t.id AND b.name = drop_balance.name) THEN
        RAISE undefined_object USING MESSAGE = format('balance "%s" of relation %s does not exist', name, table_name);
    END IF;
    CALL hybrid_store.drop_balances(t, name);
    CALL hybrid_store.reconcile(table_name);
END $$;

-- A view runs its functions as its reader, so these two stand between hybrid.tables and hybrid_store.
CREATE OR REPLACE FUNCTION hybrid_session.resident_rows(relid regclass) RETURNS bigint
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT hybrid_store.resident_rows(t.relid) FROM hybrid_store.tables t
    WHERE t.relid = $1 AND hybrid_store.caller_reads_all(t.relid)
$$;

CREATE OR REPLACE FUNCTION hybrid_session.why_resident(relid regclass) RETURNS text
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT coalesce(hybrid_store.why_resident(relid), hybrid_store.why_not_evicting(relid))
$$;

CREATE OR REPLACE VIEW hybrid_store.visible_tables AS
    SELECT t.id, t.relid, t.resident_rows, t.commit_mode, n.nspname, c.relname, l.cursor, l.location, l.attempts, l.last_error,
           l.paused, l.holder, l.intrusion
    FROM hybrid_store.tables t JOIN hybrid_store.ledger l ON l.table_id = t.id
    JOIN pg_class c ON c.oid = coalesce(t.origin, t.relid) JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE t.branch_id IS NOT DISTINCT FROM hybrid_session.branch_id() AND has_table_privilege(t.relid, 'SELECT, INSERT, UPDATE, DELETE');

-- Postgres expects few rows between two bounds, and so takes the index. With one it may read the whole log for each table.
CREATE OR REPLACE VIEW hybrid_store.unflushed AS
    SELECT t.id, t.relid, t.attempts, t.last_error, t.paused, g.xid, g.logged_at
    FROM hybrid_store.visible_tables t, LATERAL (
        SELECT xid, logged_at FROM hybrid_store.log
        WHERE table_id = t.id AND xid BETWEEN pg_snapshot_xmin(t.cursor) AND '9223372036854775807'
          AND NOT pg_visible_in_snapshot(xid, t.cursor) OFFSET 0) g;

CREATE OR REPLACE VIEW hybrid.tables WITH (security_barrier) AS
    SELECT relname::text AS table_name, nspname::text AS schema_name,
           hybrid_session.resident_rows(relid) AS resident_rows,
           (SELECT count(*) FROM hybrid_store.unflushed u WHERE u.id = t.id) AS pending_changes,
           (SELECT greatest(statement_timestamp() - min(logged_at), '0') FROM hybrid_store.unflushed u WHERE u.id = t.id) AS lag,
           nullif(location, '') AS metadata_location,
           resident_rows AS resident_rows_limit, commit_mode,
           hybrid_session.why_resident(relid) AS stays_resident_because, last_error,
           paused, holder AS lease_holder, intrusion AS outside_commit
    FROM hybrid_store.visible_tables t;

CREATE OR REPLACE VIEW hybrid.sagas WITH (security_barrier) AS
    SELECT xid AS saga_id, min(logged_at) AS created_at,
           CASE WHEN bool_or(paused) THEN 'paused' WHEN max(attempts) > 0 THEN 'retrying' ELSE 'pending' END AS state,
           max(attempts) AS attempts, max(last_error) AS last_error,
           array_agg(DISTINCT relid) AS tables, count(*) AS changes
    FROM hybrid_store.unflushed GROUP BY xid;

CREATE OR REPLACE VIEW hybrid.balances WITH (security_barrier) AS
    SELECT relname::text AS table_name, nspname::text AS schema_name, b.name,
           (SELECT attname::text FROM pg_attribute WHERE attrelid = t.relid AND attnum = b.amount) AS amount,
           ARRAY(SELECT attname::text FROM unnest(b.dimensions) WITH ORDINALITY d (number, n)
                 JOIN pg_attribute ON attrelid = t.relid AND attnum = number ORDER BY n) AS dimensions
    FROM hybrid_store.visible_tables t JOIN hybrid_store.balances b ON b.table_id = t.id;

CALL hybrid_store.grant_only_select('hybrid.tables');
CALL hybrid_store.grant_only_select('hybrid.sagas');
CALL hybrid_store.grant_only_select('hybrid.balances');
