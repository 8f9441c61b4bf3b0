-- A balance keeps one total for each combination of its dimensions. Changing a total locks it, so two withdrawals
-- cannot both pass, and a check costs the same at any length of history.

-- A query for the entries that some rows make: their dimensions and, with a sign, their amount and whether they have one.
CREATE OR REPLACE FUNCTION hybrid_store.entries_query(relid regclass, b hybrid_store.balances, sign text, source text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format('SELECT %1$s, %2$s %3$I::numeric, %2$s num_nonnulls(%3$I)::bigint FROM %4$s',
                  coalesce(string_agg(quote_ident(name), ', '), 'true'), sign,
                  (hybrid_store.column_names(relid, ARRAY[b.amount]))[1], source)
    FROM unnest(hybrid_store.column_names(relid, b.dimensions)) name
$$;

-- The names of the totals' key. A balance with no dimension has one that is always true.
CREATE OR REPLACE FUNCTION hybrid_store.totals_key(b hybrid_store.balances) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT string_agg('d' || n, ', ') FROM generate_series(1, greatest(cardinality(b.dimensions), 1)) n
$$;

CREATE OR REPLACE FUNCTION hybrid_store.net_query(b hybrid_store.balances, entries text) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT format($sql$
        SELECT %1$s, sum(amount) AS total, sum(amounts)::bigint AS amounts FROM (%2$s) entries (%1$s, amount, amounts)
        GROUP BY %1$s HAVING sum(amount) <> 0 OR sum(amounts) <> 0
    $sql$, hybrid_store.totals_key(b), entries)
$$;

-- A query that adds entries to the totals, in key order so that two statements cannot deadlock, and fails on an
-- overdraft. NaN and infinity are no amounts, and NaN sorts above infinity.
CREATE OR REPLACE FUNCTION hybrid_store.apply_query(b hybrid_store.balances, entries text) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT format($sql$
        WITH net AS (%1$s), applied AS (
            INSERT INTO hybrid_store.totals_%2$s AS t SELECT * FROM net ORDER BY %3$s
            ON CONFLICT (%3$s) DO UPDATE SET total = t.total + excluded.total, amounts = t.amounts + excluded.amounts RETURNING *)
        SELECT count(hybrid_store.overdraw(%2$s, ROW(%3$s), total, (SELECT total FROM net WHERE (%3$s) IS NOT DISTINCT FROM (%4$s))))
        FROM applied WHERE total < 0 OR total >= 'Infinity'
    $sql$, hybrid_store.net_query(b, entries), b.id, key, replace(key, 'd', 'applied.d'))
    FROM hybrid_store.totals_key(b) key
$$;

CREATE OR REPLACE FUNCTION hybrid_store.overdraw(balance_id bigint, key record, total numeric, change numeric) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    b record;
    detail text := 'The role may not see the values.';
BEGIN
    SELECT balances.*, t.relid, relname, nspname INTO b FROM hybrid_store.balances JOIN hybrid_store.tables t ON t.id = table_id
    JOIN pg_class c ON c.oid = t.relid JOIN pg_namespace n ON n.oid = relnamespace WHERE balances.id = balance_id;
    IF hybrid_store.caller_reads_all(b.relid) THEN
        detail := CASE WHEN b.dimensions = '{}' THEN 'The table' ELSE format('Key (%s)=(%s)',
                      array_to_string(hybrid_store.column_names(b.relid, b.dimensions), ', '),
                      (SELECT string_agg(coalesce(value, 'null'), ', ') FROM json_each_text(row_to_json(key)))) END
                  || format(' has balance %s; change %s would leave a deficit of %s.', total - change, change, -total);
    END IF;
    RAISE check_violation USING MESSAGE = format('change to relation "%s" violates balance "%s"', b.relname, b.name),
        DETAIL = detail, SCHEMA = b.nspname, TABLE = b.relname, CONSTRAINT = b.name;
END $$;

-- An upsert, a MERGE or a writable CTE fires several statement triggers, and only their net change counts. So BEFORE
-- counts up and AFTER down, and entries are postponed until the count is back at zero.
CREATE OR REPLACE FUNCTION hybrid_store.balances_body(t hybrid_store.tables) RETURNS text LANGUAGE sql STABLE AS $$
    WITH operations (operation, apply, postpone) AS (
        SELECT operation,
               string_agg(hybrid_store.apply_query(b, entries) || ' INTO "hybrid ignored";', '' ORDER BY b.id),
               string_agg(format($sql$
                   INSERT INTO hybrid_store.postponed (balance_id, entries)
                   SELECT %s, ARRAY(SELECT convert_from(hybrid_session.image(net), 'UTF8') FROM (%s) net);
               $sql$, b.id, hybrid_store.net_query(b, entries)), '' ORDER BY b.id)
        FROM hybrid_store.balances b, hybrid_store.entries_query(t.relid, b, '+', 'new_rows') added,
             hybrid_store.entries_query(t.relid, b, '-', 'old_rows') removed,
             LATERAL (VALUES ('INSERT', added), ('DELETE', removed), ('UPDATE', added || ' UNION ALL ' || removed)) o (operation, entries)
        WHERE table_id = t.id GROUP BY operation)
    SELECT format($body$
        #variable_conflict use_column
        DECLARE
            "hybrid depth" integer := coalesce(nullif(current_setting('hybrid.depth_%1$s', true), ''), '0');
            "hybrid ignored" text;
        BEGIN
            IF hybrid_store.internal() THEN
                RETURN NULL;
            ELSIF TG_OP = 'TRUNCATE' THEN
                PERFORM hybrid_store.sum_again(TG_RELID, b) FROM hybrid_store.balances b WHERE table_id = %1$s;
                RETURN NULL;
            END IF;
            "hybrid depth" := greatest("hybrid depth" + CASE TG_WHEN WHEN 'BEFORE' THEN 1 ELSE -1 END, 0);
            "hybrid ignored" := set_config('hybrid.depth_%1$s', "hybrid depth"::text, true);
            IF TG_WHEN = 'BEFORE' THEN
                RETURN NULL;
            ELSIF "hybrid depth" = 0 AND current_setting('hybrid.postponed_%1$s', true) IS DISTINCT FROM 'on' THEN
                CASE TG_OP %2$s END CASE;
                RETURN NULL;
            END IF;
            SET CONSTRAINTS hybrid_store."hybrid balance settled" DEFERRED;
            CASE TG_OP %3$s END CASE;
            "hybrid ignored" := set_config('hybrid.postponed_%1$s', CASE WHEN "hybrid depth" > 0 THEN 'on' ELSE 'off' END, true);
            IF "hybrid depth" = 0 THEN
                %4$s
            END IF;
            RETURN NULL;
        END
    $body$, t.id,
        string_agg(format('WHEN %L THEN %s', operation, apply), ' ' ORDER BY operation),
        string_agg(format('WHEN %L THEN %s', operation, postpone), ' ' ORDER BY operation),
        (SELECT string_agg(hybrid_store.apply_query(b, format(
                    'SELECT * FROM hybrid_store.take_postponed(NULL::hybrid_store.totals_%1$s, %1$s)', b.id))
                    || ' INTO "hybrid ignored";', '' ORDER BY b.id)
         FROM hybrid_store.balances b WHERE table_id = t.id))
    FROM operations
$$;

CREATE OR REPLACE FUNCTION hybrid_store.take_postponed(row_type anyelement, balance bigint) RETURNS SETOF anyelement
LANGUAGE plpgsql AS $$
DECLARE
    taken text[];
    entry text;
BEGIN
    FOR taken IN DELETE FROM hybrid_store.postponed WHERE xid = pg_current_xact_id() AND balance_id = balance RETURNING entries LOOP
        FOREACH entry IN ARRAY taken LOOP
            RETURN NEXT hybrid_store.parse(row_type, entry);
        END LOOP;
    END LOOP;
END $$;
CALL hybrid_store.make_canonical('hybrid_store.take_postponed(anyelement, bigint)');

-- The count is a setting, which a client can change. That can only make its commit fail here.
CREATE OR REPLACE FUNCTION hybrid_store.require_settled() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off AS $$
BEGIN
    IF EXISTS (SELECT FROM hybrid_store.postponed WHERE xid = NEW.xid) THEN
        RAISE check_violation USING MESSAGE = 'a change to a balance was never checked',
            HINT = 'Do not set or reset hybrid.depth_* or hybrid.postponed_* inside a statement.';
    END IF;
    RETURN NULL;
END $$;

-- Sums every row, resident or cold. The caller holds a lock that keeps writers out.
CREATE OR REPLACE FUNCTION hybrid_store.build_totals(relid regclass, b hybrid_store.balances) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    source text := format('ONLY %s', relid);
BEGIN
    IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
        RAISE feature_not_supported USING
            MESSAGE = format('balance "%s" cannot be summed under an old snapshot', b.name), HINT = 'Use READ COMMITTED.';
    END IF;
    IF cardinality(hybrid_store.column_names(relid, b.dimensions || b.amount)) <= cardinality(b.dimensions) THEN
        RAISE dependent_objects_still_exist USING
            MESSAGE = format('cannot drop a column of %s because balance "%s" depends on it', relid, b.name),
            HINT = 'Drop the balance first, with hybrid.drop_balance.';
    END IF;
    IF hybrid_store.declaration(relid, b.amount) !~ '^(smallint|integer|bigint|numeric(\(.*\))?)$' THEN
        RAISE datatype_mismatch USING MESSAGE = format('the amount of balance "%s" must be an integer or a numeric', b.name);
    END IF;
    EXECUTE format('DROP TABLE IF EXISTS hybrid_store.totals_%s', b.id);
    -- The count of amounts tells a sum of zero from a sum of nothing, which is NULL.
    EXECUTE format('CREATE TABLE hybrid_store.totals_%s (%s, total numeric NOT NULL, amounts bigint NOT NULL, UNIQUE NULLS NOT DISTINCT (%s))'
                   ' USING heap WITH (fillfactor = 90); ALTER TABLE hybrid_store.totals_%1$s REPLICA IDENTITY FULL',
                   b.id, (SELECT coalesce(string_agg(format('d%s %s', n, hybrid_store.declaration(relid, number)), ', '), 'd1 boolean')
                          FROM unnest(b.dimensions) WITH ORDINALITY d (number, n)), hybrid_store.totals_key(b));
    IF hybrid_store.has_cold_rows(b.table_id) THEN
        source := format('(TABLE ONLY %1$s UNION ALL SELECT parsed.* FROM hybrid_store.fetch(%2$s, NULL), hybrid_store.parse(NULL::%1$s, image) parsed) whole',
                         relid, b.table_id);
    END IF;
    EXECUTE hybrid_store.apply_query(b, hybrid_store.entries_query(relid, b, '+', source));
END $$;
CALL hybrid_store.make_canonical('hybrid_store.build_totals(regclass, hybrid_store.balances)');

-- Totals are emptied just before a TRUNCATE, and another table's trigger may yet add rows that go with it.
CREATE OR REPLACE FUNCTION hybrid_store.sum_again(relid regclass, b hybrid_store.balances) RETURNS void
LANGUAGE plpgsql SET session_replication_role = replica SET hybrid.internal = 'on' AS $$
BEGIN
    EXECUTE format('DELETE FROM hybrid_store.totals_%s', b.id);
    EXECUTE hybrid_store.apply_query(b, hybrid_store.entries_query(relid, b, '+', format('ONLY %s', relid)));
END $$;

CREATE OR REPLACE PROCEDURE hybrid_store.reconcile_balances(t hybrid_store.tables, altered smallint[]) LANGUAGE plpgsql AS $$
DECLARE
    function text := format('balances_%s_', t.id);
    trigger record;
BEGIN
    IF NOT EXISTS (SELECT FROM hybrid_store.balances WHERE table_id = t.id) THEN
        -- Triggers whose balances this snapshot cannot see make it too old to change the table.
        IF to_regproc('hybrid_store.' || function) IS NOT NULL THEN
            RAISE serialization_failure USING MESSAGE = 'could not serialize access due to a concurrently added balance';
        END IF;
        RETURN;
    END IF;
    IF EXISTS (SELECT FROM pg_inherits WHERE t.relid IN (inhrelid, inhparent)) THEN
        RAISE feature_not_supported USING
            MESSAGE = format('%s cannot have a balance and also be a partition or take part in inheritance', t.relid),
            HINT = 'Keep the balance on a table that stands alone.';
    END IF;
    IF EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = t.relid) THEN  -- Its writes fire no statement trigger.
        RAISE feature_not_supported USING
            MESSAGE = format('%s cannot have a balance while a subscription writes to it', t.relid),
            HINT = 'Add the balance once the subscription is dropped.';
    END IF;
    PERFORM hybrid_store.build_totals(t.relid, b) FROM hybrid_store.balances b
    WHERE table_id = t.id AND (altered && (b.dimensions || b.amount)) IS NOT FALSE;
    CALL hybrid_store.ensure_function(function, hybrid_store.balances_body(t));
    FOR trigger IN SELECT * FROM (VALUES
        ('begin', 'BEFORE INSERT OR DELETE OR UPDATE ON %s'),
        ('insert', 'AFTER INSERT ON %s REFERENCING NEW TABLE AS new_rows'),
        ('update', 'AFTER UPDATE ON %s REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows'),
        ('delete', 'AFTER DELETE ON %s REFERENCING OLD TABLE AS old_rows'),
        ('truncate', 'AFTER TRUNCATE ON %s')) triggers (name, definition)
    LOOP
        CALL hybrid_store.ensure_trigger(t.relid, 'hybrid balance ' || trigger.name, trigger.definition || ' FOR EACH STATEMENT',
                                         function, '{}', true);
    END LOOP;
END $$;

-- Drops the named balance, or all of the table's.
CREATE OR REPLACE PROCEDURE hybrid_store.drop_balances(t hybrid_store.tables, balance text) LANGUAGE plpgsql AS $$
DECLARE
    dropped bigint;
BEGIN
    FOR dropped IN DELETE FROM hybrid_store.balances WHERE table_id = t.id AND name = coalesce(balance, name) RETURNING id LOOP
        EXECUTE format('DROP TABLE IF EXISTS hybrid_store.totals_%s', dropped);
    END LOOP;
    IF NOT EXISTS (SELECT FROM hybrid_store.balances WHERE table_id = t.id) THEN
        CALL hybrid_store.drop_functions(format('balances_%s_', t.id), '{}');
    END IF;
END $$;

-- Gives the sum of a column, for some values of others, in an array of one. It gives NULL instead if no total can stand
-- for that sum under the caller's snapshot and privileges, whatever held when the query was planned.
-- The first argument only gives the sum's type.
CREATE OR REPLACE FUNCTION hybrid_session.total(answer anyelement, relation regclass, amount text, dimensions text[], key text[])
RETURNS anyarray LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    b record;
    conditions text := '';
BEGIN
    SELECT * INTO b FROM hybrid_store.exact_balances(relation) e WHERE e.amount = total.amount AND e.dimensions = total.dimensions;
    IF NOT FOUND OR NOT hybrid_store.caller_reads_all(relation)
       OR NOT (SELECT has_schema_privilege(hybrid_store.caller(), relnamespace, 'USAGE') FROM pg_class WHERE oid = relation) THEN
        RETURN NULL;
    END IF;
    FOR n IN 1..cardinality(b.kinds) LOOP
        conditions := conditions || format(' AND d%1$s = $1[%1$s]::%2$s', n, b.kinds[n]);
    END LOOP;
    EXECUTE format('SELECT total FROM %s WHERE amounts > 0%s', b.totals, conditions) INTO answer USING key;
    RETURN ARRAY[answer];
END $$;
