-- Event triggers follow DDL from any connection, in its own transaction. They visit only the hybrid tables that it bears
-- on, which they find through Postgres's own record of dependencies.

-- The relations whose rows, indexes or constraints are made with some objects, at any depth. A relation is made with itself.
CREATE OR REPLACE FUNCTION hybrid_store.dependent_relations(classes regclass[], objects oid[]) RETURNS SETOF oid
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY
    WITH RECURSIVE reached (class, id) AS (
        SELECT given.class::oid, given.id FROM unnest(classes, objects) given (class, id)
        UNION
        SELECT next.* FROM reached, LATERAL (
            SELECT classid, objid FROM pg_depend
            WHERE refclassid = class AND refobjid = id AND class NOT IN ('pg_class'::regclass, 'pg_constraint'::regclass)
              AND classid NOT IN ('pg_trigger'::regclass, 'pg_rewrite'::regclass, 'pg_policy'::regclass)
            UNION ALL SELECT 'pg_type'::regclass, reltype FROM pg_class WHERE class = 'pg_class'::regclass AND oid = id AND reltype <> 0
            UNION ALL SELECT 'pg_type'::regclass, contypid FROM pg_constraint WHERE class = 'pg_constraint'::regclass AND oid = id AND contypid <> 0
            UNION ALL  -- A check, a generated column or an index may name a relation in a regclass constant.
            SELECT classid, objid FROM pg_depend
            WHERE class = 'pg_class'::regclass AND refclassid = class AND refobjid = id AND refobjsubid = 0 AND deptype = 'n'
              AND classid IN ('pg_constraint'::regclass, 'pg_attrdef'::regclass, 'pg_class'::regclass)
              AND NOT EXISTS (SELECT FROM pg_constraint WHERE tableoid = classid AND oid = objid AND contype = 'f')
            UNION ALL SELECT class, inhrelid FROM pg_inherits WHERE class = 'pg_class'::regclass AND inhparent = id) next)
    SELECT DISTINCT relid FROM (
        SELECT CASE class WHEN 'pg_class'::regclass THEN coalesce((SELECT indrelid FROM pg_index WHERE indexrelid = id), id)
                          WHEN 'pg_constraint'::regclass THEN (SELECT conrelid FROM pg_constraint WHERE oid = id)
                          WHEN 'pg_attrdef'::regclass THEN (SELECT adrelid FROM pg_attrdef WHERE oid = id) END
        FROM reached) owners (relid)
    WHERE relid <> 0;
END $$;

-- The hybrid tables that some views, rules or policies read, through any depth of views.
CREATE OR REPLACE FUNCTION hybrid_store.tables_read_by(classes regclass[], objects oid[]) RETURNS SETOF hybrid_store.tables
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY
    WITH RECURSIVE reached (class, object) AS (
        SELECT given.class::oid, given.object FROM unnest(classes, objects) given (class, object)
        UNION
        SELECT next.* FROM reached, LATERAL (
            SELECT refclassid, refobjid FROM pg_depend
            WHERE classid = class AND objid = object AND class IN ('pg_rewrite'::regclass, 'pg_policy'::regclass) AND refclassid = 'pg_class'::regclass
            UNION ALL SELECT tableoid, oid FROM pg_rewrite WHERE class = 'pg_class'::regclass AND ev_class = object) next)
    SELECT t.* FROM reached JOIN hybrid_store.tables t ON t.relid = object WHERE class = 'pg_class'::regclass;
END $$;

-- The hybrid tables, and those about to be, that a change to some relations bears on: they, their parents, and the cold
-- tables that have or had a foreign key with them.
CREATE OR REPLACE FUNCTION hybrid_store.tables_around(relations oid[]) RETURNS SETOF oid
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY
    SELECT c.oid FROM pg_class c JOIN pg_am ON pg_am.oid = relam
    WHERE c.oid = ANY (relations) AND amname = 'hybrid' AND relkind = 'r' AND relpersistence = 'p'
    UNION
    SELECT relid FROM hybrid_store.tables WHERE relid = ANY (relations || ARRAY(SELECT inhparent FROM pg_inherits WHERE inhrelid = ANY (relations)))
    UNION
    SELECT origin FROM hybrid_store.tables WHERE origin = ANY (relations) AND relid IS NOT NULL  -- Its clones follow its owner, even once it is plain.
    UNION
    SELECT relid FROM hybrid_store.tables JOIN hybrid_store.cold_tables ON table_id = id
    WHERE relid = ANY (ARRAY(SELECT tgconstrrelid FROM pg_trigger WHERE tgrelid = ANY (relations) AND tgisinternal))
    UNION
    SELECT relid FROM hybrid_store.tables WHERE relid IS NOT NULL AND id = ANY (ARRAY(
        SELECT split_part(proname, '_', 2)::bigint FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
        WHERE tgrelid = ANY (relations) AND pronamespace = 'hybrid_store'::regnamespace AND proname ^@ 'cold_'));
END $$;

-- Has the proxies read the directory again. A transaction that has run NOTIFY cannot be prepared, so where any may be,
-- a proxy notifies the others afterwards.
CREATE OR REPLACE PROCEDURE hybrid_store.announce_ddl() LANGUAGE plpgsql AS $$
BEGIN
    IF current_setting('max_prepared_transactions') = '0' THEN
        PERFORM pg_notify('hybridproxy', 'catalog');
    ELSE
        INSERT INTO hybrid_store.announcements DEFAULT VALUES ON CONFLICT DO NOTHING;
    END IF;
    PERFORM hybrid_store.tell('{"kind": "catalog"}');
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.deliver_announcements() RETURNS void LANGUAGE sql AS $$
    WITH delivered AS (DELETE FROM hybrid_store.announcements RETURNING xid)
    SELECT pg_notify('hybridproxy', 'catalog') WHERE EXISTS (TABLE delivered)
$$;

-- Changing session_replication_role costs the session its cached plans, so this is called only when there is work to do.
CREATE OR REPLACE FUNCTION hybrid_store.reconcile_all(relations oid[], with_options oid, options jsonb) RETURNS void LANGUAGE plpgsql
SET session_replication_role = replica SET hybrid.internal = 'on' SET client_min_messages = warning AS $$
DECLARE
    relation regclass;
    t hybrid_store.tables := (SELECT t FROM hybrid_store.tables t WHERE relid = with_options);
BEGIN
    -- This is the cure for a table that refuses other DDL, so it comes first.
    IF (options ->> 'resident_rows')::bigint < 0 AND t.columns = hybrid_store.columns(t.relid) THEN
        CALL hybrid_store.stop_evicting(t);
    END IF;
    -- Much DDL takes no lock on the tables that it bears on. None may get its stubs before this transaction's DDL can be seen.
    PERFORM hybrid_store.hold_head(relid, 'ROW EXCLUSIVE') FROM (
        SELECT relid FROM hybrid_store.tables JOIN pg_class c ON c.oid = relid
        WHERE relid = ANY (relations) AND to_regclass(format('hybrid_store.stubs_%s', id)) IS NULL ORDER BY relid) resident;
    -- A dropped table goes first, and takes its triggers on other tables with it.
    FOR relation IN SELECT DISTINCT ON (c.oid IS NOT NULL, relid) relid FROM unnest(relations) relid LEFT JOIN pg_class c ON c.oid = relid
                    ORDER BY c.oid IS NOT NULL, relid LOOP
        CALL hybrid_store.reconcile(relation);
    END LOOP;
    CALL hybrid_store.mirror_privileges(relations);
    IF options IS NOT NULL THEN
        CALL hybrid_store.apply_options(with_options, options);
    END IF;
    CALL hybrid_store.announce_ddl();
END $$;

-- Whether --hybrid-tables covers a table that has just been created.
CREATE OR REPLACE FUNCTION hybrid_store.is_adopted(relation regclass) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace JOIN pg_am ON pg_am.oid = relam
                   WHERE c.oid = relation AND amname <> 'hybrid' AND relkind = 'r' AND relpersistence = 'p'
                     AND nspname || '.' || relname LIKE ANY ((hybrid_store.session()).new_tables));
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.prepare_new_table(relation regclass) RETURNS void LANGUAGE plpgsql
SET session_replication_role = replica SET hybrid.internal = 'on' SET client_min_messages = warning AS $$
BEGIN
    CALL hybrid_store.drop_guard(relation);  -- LIKE ... INCLUDING STATISTICS copies it.
    IF hybrid_store.is_adopted(relation) THEN
        EXECUTE format('ALTER TABLE %s SET ACCESS METHOD hybrid', relation);
    END IF;
END $$;

-- Whether DDL on an object may change what the name of one of Postgres's own operators, functions or types means.
CREATE OR REPLACE FUNCTION hybrid_store.may_overload(class regclass, name name) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN class = 'pg_operator'::regclass
        OR (class = 'pg_proc'::regclass AND EXISTS (SELECT FROM pg_proc WHERE proname = name AND oid < 16384))
        OR (class = 'pg_type'::regclass AND EXISTS (SELECT FROM pg_type WHERE typname = name AND oid < 16384));
END $$;

-- "Tables" starts with those that the command's drops bear on.
CREATE OR REPLACE FUNCTION hybrid_store.follow_ddl(options jsonb, tables oid[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    command record;
    first_table oid;
    -- The objects that tables may be made with, and those that may read tables.
    classes regclass[] := '{}';
    objects oid[] := '{}';
    reader_classes regclass[] := '{}';
    readers oid[] := '{}';
    announce boolean := false;
BEGIN
    FOR command IN
        SELECT command_tag AS tag, object_type, classid::regclass AS class, objid, schema_name FROM pg_event_trigger_ddl_commands()
        WHERE (schema_name IS NULL OR schema_name NOT IN ('hybrid', 'hybrid_session', 'hybrid_store')) AND command_tag <> 'COMMENT'
    LOOP
        IF command.schema_name IS DISTINCT FROM 'pg_temp' THEN
            CALL hybrid_store.require_known_tables();
        END IF;
        IF command.tag IN ('GRANT', 'REVOKE') THEN  -- Postgres does not say on what.
            tables := tables || ARRAY(SELECT hybrid_store.origins_with_other_privileges());
        ELSIF command.class = 'pg_trigger'::regclass THEN
            classes := classes || 'pg_class'::regclass;
            objects := objects || (SELECT tgrelid FROM pg_trigger WHERE oid = command.objid);
            IF command.tag = 'ALTER TRIGGER' THEN
                CALL hybrid_store.refuse_own_trigger(command.objid);
            END IF;
            IF hybrid_store.settings_in(command.objid) IS NOT NULL THEN
                PERFORM hybrid_store.restore_options(command.objid);
            END IF;
        ELSIF command.object_type IN ('view', 'materialized view', 'rule', 'policy') THEN
            reader_classes := reader_classes || command.class;
            readers := readers || command.objid;
        ELSIF command.class IN ('pg_publication'::regclass, 'pg_publication_rel'::regclass, 'pg_publication_namespace'::regclass) THEN
            tables := tables || ARRAY(SELECT relid::oid FROM hybrid_store.tables
                                      WHERE relid::text IN (SELECT format('%I.%I', schemaname, tablename) FROM pg_publication_tables));
        ELSIF command.class = 'pg_subscription'::regclass THEN
            tables := tables || ARRAY(SELECT srrelid FROM pg_subscription_rel JOIN hybrid_store.tables ON relid = srrelid WHERE srsubid = command.objid);
        END IF;
        IF command.class IS NOT NULL THEN
            classes := classes || command.class;
            objects := objects || command.objid;
            announce := announce OR hybrid_store.may_overload(command.class, coalesce(
                (SELECT proname FROM pg_proc WHERE tableoid = command.class AND oid = command.objid),
                (SELECT typname FROM pg_type WHERE tableoid = command.class AND oid = command.objid)));
        END IF;
        IF command.object_type = 'table' THEN
            first_table := coalesce(first_table, command.objid);
            IF command.tag IN ('CREATE TABLE', 'CREATE TABLE AS', 'SELECT INTO')
               AND (hybrid_store.is_adopted(command.objid) OR EXISTS (SELECT FROM hybrid_store.guards(command.objid))) THEN
                PERFORM hybrid_store.prepare_new_table(command.objid);
            END IF;
        END IF;
    END LOOP;
    tables := tables || ARRAY(SELECT hybrid_store.tables_around(ARRAY(SELECT hybrid_store.dependent_relations(classes, objects))));
    IF readers <> '{}' THEN
        announce := announce OR EXISTS (SELECT FROM hybrid_store.tables_read_by(reader_classes, readers));
        tables := tables || ARRAY(SELECT relid::oid FROM hybrid_store.tables_read_by(reader_classes, readers)
                                  WHERE hybrid_store.why_resident(relid) IS NOT NULL);
    END IF;
    IF tables <> '{}' OR (options IS NOT NULL AND first_table IS NOT NULL) THEN
        PERFORM hybrid_store.reconcile_all(tables, first_table, CASE WHEN first_table IS NOT NULL THEN options END);
    ELSIF announce AND EXISTS (SELECT FROM hybrid_store.tables WHERE relid IS NOT NULL) THEN
        CALL hybrid_store.announce_ddl();
    END IF;
END $$;

-- The hybrid tables that the objects which have just been dropped bear on.
CREATE OR REPLACE FUNCTION hybrid_store.tables_around_drops() RETURNS oid[] LANGUAGE plpgsql AS $$
DECLARE
    dropped record;
    relations oid[] := '{}';
    tables oid[] := '{}';
BEGIN
    FOR dropped IN SELECT * FROM pg_event_trigger_dropped_objects() WHERE NOT is_temporary LOOP
        CALL hybrid_store.require_known_tables();
        IF dropped.object_type IN ('table', 'table column', 'composite type column', 'view column') THEN
            relations := relations || dropped.objid;
        ELSIF dropped.object_type IN ('table constraint', 'trigger') THEN
            relations := relations || hybrid_session.find(dropped.address_names[1], dropped.address_names[2]);
        END IF;
        IF dropped.object_type = 'index' THEN
            tables := tables || ARRAY(
                SELECT c.oid FROM hybrid_store.cold_tables JOIN hybrid_store.tables t ON t.id = table_id JOIN pg_class c ON c.oid = t.relid
                WHERE dropped.object_name::name = ANY (indexes) AND relnamespace = to_regnamespace(quote_ident(dropped.schema_name)));
        ELSIF dropped.object_type = 'statistics object' AND dropped.schema_name = 'hybrid_store' THEN  -- a guard
            tables := tables || ARRAY(SELECT relid::oid FROM hybrid_store.tables WHERE 'guard_' || id = dropped.object_name AND relid IS NOT NULL);
        ELSIF dropped.object_type = 'trigger' AND dropped.address_names[3] ^@ 'Hybrid ' THEN  -- Its function may belong to a table that stays.
            tables := tables || ARRAY(
                SELECT relid::oid FROM hybrid_store.tables JOIN hybrid_store.cold_tables ON table_id = id
                WHERE to_regproc(format('hybrid_store.%I', concat('cold_', id, '_', substr(dropped.address_names[3], length('Hybrid ') + 1)))) IS NOT NULL);
        END IF;
    END LOOP;
    RETURN tables || ARRAY(SELECT hybrid_store.tables_around(ARRAY(
        SELECT hybrid_store.dependent_relations(array_fill('pg_class'::regclass, ARRAY[cardinality(relations)]), relations))));
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.on_ddl() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET quote_all_identifiers = off AS $$
DECLARE
    options jsonb := nullif(current_setting('hybrid.table_options', true), '');
    tables oid[] := coalesce(nullif(current_setting('hybrid.dropped_from', true), ''), '{}');
BEGIN
    IF hybrid_store.internal() THEN
        RETURN;
    END IF;
    PERFORM hybrid_store.refuse_elsewhere('');
    CASE TG_EVENT
        WHEN 'table_rewrite' THEN
            -- USING can change every value and leave the type as it was.
            UPDATE hybrid_store.tables SET columns = NULL
            WHERE relid = pg_event_trigger_table_rewrite_oid();
        WHEN 'sql_drop' THEN
            tables := hybrid_store.tables_around_drops();
            IF TG_TAG = 'ALTER TABLE' THEN  -- It is followed once, at its end.
                PERFORM set_config('hybrid.dropped_from', tables::text, true);
            ELSIF tables <> '{}' THEN
                PERFORM hybrid_store.reconcile_all(tables, NULL, NULL);
            END IF;
        ELSE
            PERFORM set_config('hybrid.table_options', '', true), set_config('hybrid.dropped_from', '', true);
            PERFORM hybrid_store.follow_ddl(options, tables);
    END CASE;
END $$;
