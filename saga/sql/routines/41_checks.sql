-- Constraints over cold rows. Our triggers check nothing themselves: they load the cold rows that one of Postgres's
-- checks is about to need, so its verdicts, errors and cascades are its own.

CREATE OR REPLACE FUNCTION hybrid_store.operator(id oid) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format('OPERATOR(%s.%s)', oprnamespace::regnamespace, oprname) FROM pg_operator WHERE oid = id
$$;

-- Always quoted, since PL/pgSQL reserves words that SQL does not.
CREATE OR REPLACE FUNCTION hybrid_store.quoted(name name) RETURNS text LANGUAGE sql IMMUTABLE
RETURN '"' || replace(name, '"', '""') || '"';

CREATE OR REPLACE FUNCTION hybrid_store.field(source text, name name) RETURNS text LANGUAGE sql IMMUTABLE
RETURN source || '.' || hybrid_store.quoted(name);

-- Each column or expression of a unique index's key, with its equality operator.
CREATE OR REPLACE FUNCTION hybrid_store.key_parts(i pg_index) RETURNS TABLE (k integer, part text, equals text) LANGUAGE sql STABLE AS $$
    SELECT k, format('((%s)%s%s)', pg_get_indexdef(i.indexrelid, k + 1, false),
                     CASE WHEN input.typtype <> 'p' THEN '::' || format_type(opcintype, -1) END,
                     ' COLLATE ' || nullif(i.indcollation[k], 0)::regcollation),
           hybrid_store.operator(amopopr)
    FROM generate_series(0, i.indnkeyatts - 1) k
    JOIN pg_opclass class ON class.oid = i.indclass[k]
    JOIN pg_amop ON amopfamily = opcfamily AND amoplefttype = opcintype AND amoprighttype = opcintype AND amopstrategy = 3
    JOIN pg_type input ON input.oid = opcintype
$$;

-- A query for the stubs that NEW would clash with in one unique index.
CREATE OR REPLACE FUNCTION hybrid_store.clash_query(table_id bigint, i pg_index) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format($sql$
        SELECT stub.ctid FROM (SELECT %1$s FROM (SELECT %2$s FROM (SELECT NEW.*) given) completed WHERE %3$s) wanted,
        LATERAL (SELECT ctid FROM hybrid_store.stubs_%4$s WHERE %3$s AND %5$s) stub
    $sql$,
        string_agg(format('%s AS k%s', part, k), ', ' ORDER BY k),
        -- Generated columns have no value yet in a BEFORE trigger.
        (SELECT string_agg(CASE WHEN attgenerated = '' THEN quote_ident(attname)
                                ELSE format('(%s)::%s AS %I', pg_get_expr(adbin, adrelid), format_type(atttypid, atttypmod), attname) END, ', ' ORDER BY attnum)
         FROM pg_attribute LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
         WHERE attrelid = i.indrelid AND attnum = ANY (hybrid_store.stub_columns(i.indrelid))),
        coalesce(pg_get_expr(i.indpred, i.indrelid), 'true'),
        table_id,
        string_agg(format('(%s %s wanted.k%s', part, equals, k)
                   || CASE WHEN i.indnullsnotdistinct THEN format(' OR (%s IS NULL AND wanted.k%s IS NULL))', part, k) ELSE ')' END, ' AND ' ORDER BY k))
    FROM hybrid_store.key_parts(i)
$$;

CREATE OR REPLACE FUNCTION hybrid_store.keys_body(t hybrid_store.tables) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format($body$
        #variable_conflict use_column
        DECLARE
            "hybrid stubs" tid[];
            "hybrid context" text;
        BEGIN
            IF TG_LEVEL = 'STATEMENT' THEN  -- A change to a referenced key has Postgres look for the key in this table again.
                GET DIAGNOSTICS "hybrid context" = PG_CONTEXT;
                "hybrid context" := hybrid_store.note_trigger_callers("hybrid context");
            END IF;
            IF TG_LEVEL = 'ROW' AND TG_OP = 'UPDATE' THEN
                IF %2$s OR hybrid_store.internal() THEN
                    RETURN NEW;
                END IF;
            ELSIF hybrid_store.enters_plainly() THEN
                LOCK hybrid_store.gate_%1$s IN ACCESS SHARE MODE;
            ELSIF hybrid_store.internal() THEN
                RETURN NEW;
            ELSE
                PERFORM hybrid_store.enter(%1$s);
            END IF;
            IF TG_LEVEL = 'ROW' THEN
                %3$s
            END IF;
            RETURN NEW;
        END
    $body$, t.id,
        (SELECT CASE WHEN bool_and(attgenerated = '') THEN
                    format('record_image_eq(ROW(%s), ROW(%s))', string_agg(hybrid_store.field('OLD', attname), ', ' ORDER BY attnum),
                           string_agg(hybrid_store.field('NEW', attname), ', ' ORDER BY attnum))
                ELSE 'false' END
         FROM pg_attribute WHERE attrelid = t.relid AND attnum = ANY (hybrid_store.stub_columns(t.relid))),
        -- Most rows clash with nothing, which one query finds out.
        (SELECT format('IF %s THEN %s END IF;', string_agg(format('EXISTS (%s)', query), ' OR ' ORDER BY i.indexrelid), string_agg(format($check$
                    "hybrid stubs" := ARRAY(%s);
                    IF "hybrid stubs" <> '{}' THEN
                        PERFORM hybrid_store.load_clash(%s, "hybrid stubs", %s);
                    END IF;
                $check$, query, t.id, i.indexrelid), '' ORDER BY i.indexrelid))
         FROM hybrid_store.probed_indexes(t.relid) i, hybrid_store.clash_query(t.id, i) query WHERE indisunique HAVING count(*) > 0))
$$;

-- A connection that bypasses the proxy cannot load the row. Where the clash is sure to be an error, it gets that error.
CREATE OR REPLACE FUNCTION hybrid_store.load_clash(table_id bigint, stubs tid[], index regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    clashing record;
BEGIN
    IF (hybrid_store.session()).pid IS NULL AND current_query() ~* '^\s*(insert|copy)\M' AND current_query() !~* 'conflict' THEN
        FOR clashing IN
            SELECT i.relname AS index, t.relname AS table, nspname AS schema
            FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_class t ON t.oid = indrelid
            JOIN pg_namespace n ON n.oid = t.relnamespace WHERE indexrelid = load_clash.index AND indimmediate
        LOOP
            RAISE unique_violation USING
                MESSAGE = format('duplicate key value violates unique constraint "%s"', clashing.index),
                SCHEMA = clashing.schema, TABLE = clashing.table, CONSTRAINT = clashing.index;
        END LOOP;
    END IF;
    IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
        BEGIN
            EXECUTE format('SELECT FROM hybrid_store.stubs_%s WHERE ctid = ANY ($1) FOR UPDATE', table_id) USING stubs;
        EXCEPTION WHEN serialization_failure THEN
            RETURN;  -- The row was loaded since this snapshot, so the table's own index has it, or has seen it go.
        END;
    END IF;
    PERFORM hybrid_store.load(table_id, stubs);
END $$;

-- The condition under which a child row must have a parent.
CREATE OR REPLACE FUNCTION hybrid_store.needs_parent(fk pg_constraint, child text) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format(CASE fk.confmatchtype WHEN 'f' THEN 'num_nonnulls(%s) > 0' ELSE 'num_nulls(%s) = 0' END,
                  string_agg(hybrid_store.field(child, name), ', '))
    FROM unnest(hybrid_store.column_names(fk.conrelid, fk.conkey)) name
$$;

-- The condition that joins two rows by a foreign key. The parent's collation decides, but any deterministic one agrees,
-- so the child's can stand in where it is the child's index that must serve.
CREATE OR REPLACE FUNCTION hybrid_store.is_parent(fk pg_constraint, parent_row text, child_row text, by_child boolean DEFAULT false)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT string_agg(concat(
        hybrid_store.field(parent_row, parent.attname), (SELECT '::' || format_type(oid, -1) FROM pg_type WHERE oid = oprleft AND typtype <> 'p'),
        ' ', hybrid_store.operator(equals), ' ',
        hybrid_store.field(child_row, child.attname), (SELECT '::' || format_type(oid, -1) FROM pg_type WHERE oid = oprright AND typtype <> 'p'),
        (SELECT ' COLLATE ' || (CASE WHEN by_child AND collisdeterministic THEN child.attcollation ELSE oid END)::regcollation
         FROM pg_collation WHERE oid = parent.attcollation AND child.attcollation <> 0)), ' AND ' ORDER BY parent_column, child_column)
    FROM unnest(fk.confkey, fk.conkey, fk.conpfeqop) pair (parent_column, child_column, equals)
    JOIN pg_attribute parent ON parent.attrelid = fk.confrelid AND parent.attnum = parent_column
    JOIN pg_attribute child ON child.attrelid = fk.conrelid AND child.attnum = child_column
    JOIN pg_operator o ON o.oid = equals
$$;

-- The body of a trigger on one side of a foreign key, which loads the related rows of the cold table on the other.
CREATE OR REPLACE FUNCTION hybrid_store.relatives_body(table_id bigint, fk pg_constraint, cold_parent boolean) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT format($body$
        #variable_conflict use_column
        DECLARE
            "hybrid stubs" tid[];
            "hybrid context" text;
        BEGIN
            -- Postgres checks an unchanged reference again if this transaction wrote the old row.
            IF TG_OP = 'UPDATE' AND record_image_eq(ROW(%2$s), ROW(%3$s)) AND (NOT %4$L::boolean OR age(OLD.xmin) > 0) THEN
                RETURN NULL;
            END IF;
            GET DIAGNOSTICS "hybrid context" = PG_CONTEXT;
            "hybrid context" := hybrid_store.note_trigger_callers("hybrid context");
            IF hybrid_store.enters_plainly() THEN
                LOCK hybrid_store.gate_%1$s IN ACCESS SHARE MODE;
            ELSE
                PERFORM hybrid_store.enter(%1$s);
            END IF;
            "hybrid stubs" := ARRAY(SELECT ctid FROM hybrid_store.stubs_%1$s stub WHERE %5$s);
            IF "hybrid stubs" <> '{}' THEN
                PERFORM hybrid_store.load(%1$s, "hybrid stubs");
            END IF;
            RETURN NULL;
        END
    $body$, table_id,
        string_agg(hybrid_store.field('OLD', name), ', '), string_agg(hybrid_store.field('NEW', name), ', '), cold_parent,
        CASE WHEN cold_parent THEN hybrid_store.is_parent(fk, 'stub', 'NEW') ELSE hybrid_store.is_parent(fk, 'OLD', 'stub', by_child => true) END)
    FROM unnest(CASE WHEN cold_parent THEN hybrid_store.column_names(fk.conrelid, fk.conkey)
                     ELSE hybrid_store.column_names(fk.confrelid, fk.confkey) END) name
$$;

-- Triggers fire in the order of their names: the keys' after the user's own, and the relatives' before "RI_...".
CREATE OR REPLACE PROCEDURE hybrid_store.ensure_checks(t hybrid_store.tables) LANGUAGE plpgsql AS $$
DECLARE
    prefix text := format('cold_%s_', t.id);
    functions text[] := ARRAY[prefix || 'keys', prefix || 'trade'];
    keyed boolean := EXISTS (SELECT FROM hybrid_store.probed_indexes(t.relid) WHERE indisunique);
    deferring CONSTANT text := ' ON %s FOR EACH ROW WHEN (hybrid_session.precede_deferred_keys())';
    side record;
BEGIN
    CALL hybrid_store.ensure_function(functions[1], hybrid_store.keys_body(t));
    CALL hybrid_store.ensure_function(functions[2], hybrid_store.trade_body(t), '(tid[], text[]) RETURNS void');
    -- Where there is a trigger for each new row, that one takes the gate, and an INSERT is spared a call.
    CALL hybrid_store.ensure_trigger(t.relid, 'Hybrid gate',
                                     format('BEFORE %sDELETE OR UPDATE ON %%s FOR EACH STATEMENT', CASE WHEN NOT keyed THEN 'INSERT OR ' END),
                                     functions[1], '{}', true);
    IF keyed THEN
        CALL hybrid_store.ensure_trigger(t.relid, '~hybrid keys', 'BEFORE INSERT OR UPDATE ON %s FOR EACH ROW',
                                         functions[1], '{}', true);
    END IF;
    FOR side IN
        SELECT hybrid_store.relatives_body(t.id, fk, cold_parent) AS body, name || fk.oid AS name, other, events, condeferrable, cold_parent,
               -- Ours fires under session_replication_role = replica only if the key's own does.
               EXISTS (SELECT FROM pg_trigger WHERE tgconstraint = fk.oid AND tgrelid = other AND tgenabled IN ('A', 'R')) AS always
        FROM pg_constraint fk, LATERAL (VALUES (true, 'parent_', confrelid, conrelid, 'INSERT OR UPDATE'),
                                               (false, 'children_', conrelid, confrelid, 'DELETE OR UPDATE')
                                       ) sides (cold_parent, name, cold, other, events)
        WHERE contype = 'f' AND cold = t.relid
    LOOP
        functions := functions || (prefix || side.name);
        CALL hybrid_store.ensure_function(prefix || side.name, side.body);
        CALL hybrid_store.ensure_trigger(side.other, 'Hybrid ' || side.name, 'AFTER ' || side.events || ' ON %s FOR EACH ROW',
                                         prefix || side.name, '{}', side.always);
        IF side.condeferrable THEN
            CALL hybrid_store.ensure_trigger(side.other, format('Hybrid %s_deferred', side.name), 'AFTER ' || side.events || deferring,
                                             prefix || side.name, '{}', side.always);
        END IF;
        IF side.condeferrable AND side.cold_parent THEN  -- A key that goes is looked for again in this table.
            CALL hybrid_store.ensure_trigger(t.relid, format('Hybrid %s_key', side.name), 'AFTER DELETE OR UPDATE' || deferring,
                                             prefix || side.name, '{}', side.always);
        END IF;
    END LOOP;
    CALL hybrid_store.drop_functions(prefix, functions);
END $$;
