-- hybrid.load runs as its caller, since the source, defaults, checks and triggers are users' code. Each source row is
-- a row of the temporary table "hybrid load", and ends with a code, or with none if it was stored.

-- Copies a table that another tool staged in the Iceberg catalog, where Postgres's grants mean nothing.
CREATE OR REPLACE FUNCTION hybrid_session.import_staged(source text) RETURNS regclass LANGUAGE plpgsql SECURITY DEFINER
SET session_replication_role = replica SET hybrid.internal = 'on' AS $$
DECLARE
    parts text[] := parse_ident(source);
    found_table text[];  -- its location, and then each column's name and type
BEGIN
    IF cardinality(parts) > 1 AND pg_has_role(hybrid_store.caller(), 'pg_read_server_files', 'USAGE') THEN
        found_table := ARRAY(SELECT hybrid_store.ask('find_staged', to_json(parts[cardinality(parts) - 1:])));
    END IF;
    IF found_table[1] IS NULL THEN
        RAISE undefined_table USING MESSAGE = format('relation "%s" does not exist', source),
            HINT = 'Name a table or a view, or as a member of pg_read_server_files, NAMESPACE.TABLE in the Iceberg catalog.';
    END IF;
    EXECUTE format('CREATE TEMPORARY TABLE "hybrid staged" (%s) USING heap', (
        SELECT string_agg(format('%I %s', found_table[n], found_table[n + 1]), ', ') FROM generate_series(2, cardinality(found_table), 2) n));
    EXECUTE format($sql$
        INSERT INTO pg_temp."hybrid staged"
        SELECT parsed.* FROM hybrid_store.ask('read_staged', to_json(%L::text)) image, hybrid_store.parse(NULL::pg_temp."hybrid staged", image) parsed;
        ALTER TABLE pg_temp."hybrid staged" OWNER TO %I
    $sql$, found_table[1], hybrid_store.caller());
    RETURN 'pg_temp."hybrid staged"'::regclass;
END $$;
CALL hybrid_store.make_canonical('hybrid_session.import_staged(text)');

-- The target's columns. An id is one that is generated when the source gives NULL.
CREATE OR REPLACE FUNCTION hybrid_session.loaded_columns(target regclass, source regclass)
RETURNS TABLE (name name, field text, given boolean, generated boolean, required boolean, fallback text, is_id boolean) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT attname, '"' || replace(attname, '"', '""') || '"',  -- The caller may not run hybrid_store.quoted.
           EXISTS (SELECT FROM pg_attribute s WHERE s.attrelid = source AND s.attname = a.attname AND s.attnum > 0),
           attgenerated <> '', attnotnull, coalesce(fallback, 'NULL'),
           fallback IS NOT NULL AND (fallback ^@ 'nextval(' OR EXISTS (
               SELECT FROM pg_constraint WHERE conrelid = target AND contype = 'p' AND attnum = ANY (conkey)))
    FROM pg_attribute a JOIN pg_type t ON t.oid = atttypid LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum,
         coalesce(CASE WHEN attidentity <> '' THEN format('nextval(%L)', pg_get_serial_sequence(target::text, attname)) END,
                  pg_get_expr(adbin, adrelid), pg_get_expr(typdefaultbin, 0)) fallback
    WHERE attrelid = target AND attnum > 0 AND NOT attisdropped ORDER BY attgenerated, attnum;
END;

-- The body of a function that turns a source row into a target row, and if asked checks what that row alone can break.
CREATE OR REPLACE FUNCTION hybrid_session.converter_body(target regclass, source regclass, checked boolean) RETURNS text LANGUAGE sql STABLE
RETURN format($body$
    #variable_conflict use_column
    DECLARE
        fields %s;
        code text;
        violated text;
        reason text;
    BEGIN
        %s
        %s
        violated := (SELECT CASE WHEN false THEN NULL %s END FROM (SELECT (fields).*) given);
        IF violated IS NOT NULL THEN
            RAISE check_violation USING CONSTRAINT = violated,
                MESSAGE = format('new row for relation "%%s" violates check constraint "%%s"', %L, violated);
        END IF;
        %s
        RETURN ROW(fields, code, violated, reason);
    EXCEPTION WHEN data_exception OR integrity_constraint_violation OR raise_exception THEN
        GET STACKED DIAGNOSTICS code = RETURNED_SQLSTATE, violated = CONSTRAINT_NAME, reason = MESSAGE_TEXT;
        fields := NULL;
        RETURN ROW(fields, code, violated, reason);
    END
$body$,
    (SELECT reltype::regtype FROM pg_class WHERE oid = target),
    (SELECT string_agg(format(CASE
         WHEN generated THEN CASE WHEN checked THEN 'fields.%1$s := (SELECT %2$s FROM (SELECT (fields).*) given);' END
         WHEN NOT given THEN 'fields.%1$s := %2$s;'
         WHEN is_id THEN 'IF given.%1$s IS NULL THEN fields.%1$s := %2$s; ELSE fields.%1$s := given.%1$s; END IF;'
         ELSE 'fields.%1$s := given.%1$s;' END, field, fallback), E'\n')
     FROM hybrid_session.loaded_columns(target, source)),
    (SELECT string_agg(format('IF num_nulls(fields.%s) = 1 THEN RAISE not_null_violation USING MESSAGE = %L; END IF;', field,
                              format('null value in column "%s" of relation "%s" violates not-null constraint', name, relname)), E'\n')
     FROM hybrid_session.loaded_columns(target, source), pg_class WHERE oid = target AND required AND checked),
    (SELECT string_agg(format('WHEN NOT (%s) THEN %L', pg_get_expr(conbin, conrelid), conname), ' ' ORDER BY conname)
     FROM pg_constraint WHERE conrelid = target AND contype = 'c' AND checked),
    (SELECT relname FROM pg_class WHERE oid = target),
    (SELECT 'PERFORM ' || string_agg(hybrid_session.entry_bytes(indexrelid), ', ') || ' FROM (SELECT (fields).*) given;'
     FROM pg_index WHERE indrelid = target AND num_nonnulls(indexprs, indpred) > 0 AND checked));

-- Calling the converter takes much of a load's time. This is the condition on a row "given" that it would only copy, and
-- find no fault with. It is NULL unless every column comes with its own type, and there is no check but NOT NULL.
CREATE OR REPLACE FUNCTION hybrid_session.plain_copy(target regclass, source regclass) RETURNS text LANGUAGE sql STABLE
RETURN (SELECT format('num_nulls(true%s) = 0', string_agg(', given.' || field, '') FILTER (WHERE required OR is_id))
        FROM hybrid_session.loaded_columns(target, source) JOIN pg_attribute a ON a.attrelid = target AND a.attname = name
        LEFT JOIN pg_attribute s ON s.attrelid = source AND s.attname = name AND (s.atttypid, s.atttypmod) = (a.atttypid, a.atttypmod)
        JOIN pg_type t ON t.oid = a.atttypid
        HAVING every(s.attname IS NOT NULL AND NOT generated AND typtype <> 'd')
           AND NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = target AND contype = 'c')
           AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = target AND num_nonnulls(indexprs, indpred) > 0));

-- An expression for a row of the relation's type, from the fields that have the same names in another.
CREATE OR REPLACE FUNCTION hybrid_session.row_from(other text, relation regclass) RETURNS text LANGUAGE sql STABLE
RETURN (SELECT format('ROW(%s)::%s', string_agg(format('%s.%I', other, attname), ', ' ORDER BY attnum),
                      (SELECT reltype::regtype FROM pg_class WHERE oid = relation))
        FROM pg_attribute WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped);

CREATE OR REPLACE FUNCTION hybrid_session.report_progress(rows bigint) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    RAISE NOTICE 'read % rows', rows;
    RETURN true;
END $$;

-- A name for the row number that is put beside users' columns, which none of them can have by chance.
CREATE OR REPLACE FUNCTION hybrid_session.number_column() RETURNS text LANGUAGE sql
RETURN quote_ident('number ' || gen_random_uuid());

-- Fills "hybrid load", and returns the expression for a source row there. One that was only copied is not kept twice.
CREATE OR REPLACE FUNCTION hybrid_session.read_source(target regclass, source regclass, checked boolean) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    stray name := (SELECT min(attname) FROM pg_attribute WHERE attrelid = source AND attnum > 0 AND NOT attisdropped
                   AND attname NOT IN (SELECT name FROM hybrid_session.loaded_columns(target, source)));
    plain text := hybrid_session.plain_copy(target, source);
BEGIN
    IF stray IS NOT NULL THEN
        RAISE undefined_column USING MESSAGE = format('column "%s" of relation %s does not exist', stray, target),
            HINT = 'Columns are matched by name. Load from a view that renames this one or leaves it out.';
    END IF;
    EXECUTE format($sql$
        CREATE TYPE pg_temp."hybrid converted" AS (fields %2$s, code text, violated text, reason text);
        CREATE FUNCTION pg_temp."hybrid convert"(given %1$s) RETURNS pg_temp."hybrid converted" LANGUAGE plpgsql AS %3$L
    $sql$, (SELECT reltype::regtype FROM pg_class WHERE oid = source), (SELECT reltype::regtype FROM pg_class WHERE oid = target),
        hybrid_session.converter_body(target, source, checked));
    EXECUTE format($sql$
        CREATE TEMPORARY TABLE "hybrid load" USING heap AS
        SELECT number, given, (converted).* FROM (
            SELECT %5$s AS number, CASE WHEN %1$s THEN NULL ELSE %2$s END AS given,
                   CASE WHEN %1$s THEN ROW(%3$s, NULL, NULL, NULL)::pg_temp."hybrid converted" ELSE pg_temp."hybrid convert"(%2$s) END AS converted
            FROM (SELECT row_number() OVER () AS %5$s, s.* FROM %4$s s) given
            WHERE %5$s %% 250000 <> 0 OR hybrid_session.report_progress(%5$s) OFFSET 0) done;
        DROP FUNCTION pg_temp."hybrid convert";
        DROP TYPE pg_temp."hybrid converted"
    $sql$, coalesce(plain, 'false'), hybrid_session.row_from('given', source),
        CASE WHEN plain IS NULL THEN 'NULL' ELSE hybrid_session.row_from('given', target) END, source, hybrid_session.number_column());
    RETURN CASE WHEN plain IS NULL THEN 'given' ELSE format('coalesce(given, %s)', hybrid_session.row_from('(fields)', source)) END;
END $$;

-- Tries rows together, and on an error by halves, down to the single rows that Postgres refuses.
CREATE OR REPLACE PROCEDURE hybrid_session.insert_or_reject(statement text, numbers bigint[]) LANGUAGE plpgsql AS $$
DECLARE
    half integer := cardinality(numbers) / 2;
    failure text;
    constraint_name text;
    message text;
BEGIN
    BEGIN
        EXECUTE statement USING numbers;
        RETURN;
    EXCEPTION WHEN data_exception OR integrity_constraint_violation OR raise_exception OR cardinality_violation OR program_limit_exceeded THEN
        GET STACKED DIAGNOSTICS failure = RETURNED_SQLSTATE, constraint_name = CONSTRAINT_NAME, message = MESSAGE_TEXT;
    END;
    IF half = 0 THEN
        EXECUTE 'UPDATE pg_temp."hybrid load" SET code = $2, violated = $3, reason = $4 WHERE number = $1'
        USING numbers[1], failure, constraint_name, message;
    ELSE
        CALL hybrid_session.insert_or_reject(statement, numbers[:half]);
        CALL hybrid_session.insert_or_reject(statement, numbers[half + 1:]);
    END IF;
END $$;

-- Inserts the rows whose numbers a query selects. Deferred constraints are checked at once, or one row would fail all.
CREATE OR REPLACE PROCEDURE hybrid_session.insert_through_head(target regclass, source regclass, on_conflict text, query text) LANGUAGE plpgsql AS $$
DECLARE
    statement text := format($sql$
        INSERT INTO %1$s (%2$s) OVERRIDING SYSTEM VALUE
        SELECT %2$s FROM (SELECT (fields).* FROM pg_temp."hybrid load" WHERE number = ANY ($1) ORDER BY number) given %3$s
    $sql$, target, (SELECT string_agg(field, ', ') FROM hybrid_session.loaded_columns(target, source) WHERE NOT generated), on_conflict);
    modes record;
    needed boolean;
    numbers bigint[];
BEGIN
    SELECT string_agg(format('SET CONSTRAINTS %s.%I IMMEDIATE;', connamespace::regnamespace, conname), '') AS during,
           string_agg(format('SET CONSTRAINTS %s.%I DEFERRED;', connamespace::regnamespace, conname), '') FILTER (WHERE condeferred) AS after
    INTO modes FROM pg_constraint WHERE conrelid = target AND condeferrable;
    EXECUTE format('SELECT EXISTS (%s)', query) INTO needed;
    IF needed THEN
        EXECUTE 'CREATE INDEX ON pg_temp."hybrid load" (number)';
    END IF;
    EXECUTE coalesce(modes.during, '');
    FOR numbers IN EXECUTE format($sql$
        SELECT array_agg(number ORDER BY number)
        FROM (SELECT number, row_number() OVER (ORDER BY number) / 256 AS part FROM (%s) chosen (number)) parted GROUP BY part ORDER BY part
    $sql$, query) LOOP
        CALL hybrid_session.insert_or_reject(statement, numbers);
    END LOOP;
    EXECUTE coalesce(modes.after, '');
END $$;

-- Rejects all but the first row with each value of the key, and returns the clause that updates by it.
CREATE OR REPLACE FUNCTION hybrid_session.prepare_update(target regclass, source regclass, index regclass) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    key record;
BEGIN
    SELECT (SELECT string_agg(format('(%s)', pg_get_indexdef(index, k, false)), ', ') FROM generate_series(1, indnkeyatts) k) AS parts,
           coalesce(pg_get_expr(indpred, indrelid), 'true') AS predicate, indnullsnotdistinct, relname
    INTO key FROM pg_index JOIN pg_class c ON c.oid = indexrelid WHERE indexrelid = index;
    EXECUTE format($sql$
        UPDATE pg_temp."hybrid load" SET code = '23505', violated = $1, reason = 'an earlier row of the source has the same key'
        WHERE number IN (SELECT number FROM (
            SELECT %3$s AS number, row_number() OVER (PARTITION BY %1$s ORDER BY %3$s) AS place
            FROM (SELECT number AS %3$s, (fields).* FROM pg_temp."hybrid load" WHERE code IS NULL) given
            WHERE %2$s AND ($2 OR num_nulls(%1$s) = 0)) placed WHERE place > 1)
    $sql$, key.parts, key.predicate, hybrid_session.number_column()) USING key.relname, key.indnullsnotdistinct;
    RETURN format('ON CONFLICT (%s) WHERE %s DO %s', key.parts, key.predicate, (
        SELECT coalesce('UPDATE SET ' || string_agg(format('%1$s = excluded.%1$s', field), ', '), 'NOTHING')
        FROM hybrid_session.loaded_columns(target, source) WHERE given AND NOT generated AND NOT is_id));
END $$;

-- Returns a query for the rows that are left to insert.
CREATE OR REPLACE FUNCTION hybrid_session.pass_through_sieve(target regclass, update_index regclass) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    pages bigint := pg_relation_size(to_regclass('pg_temp."hybrid load"')) / current_setting('block_size')::integer;
    step CONSTANT integer := 1024;  -- pages, whose rows can be grouped in memory
BEGIN
    PERFORM hybrid_session.open_sieve(target);
    FOR page IN 0..pages BY step LOOP
        EXECUTE $sql$
            SELECT hybrid_session.fill_sieve(array_agg(fields), array_agg(number))
            FROM (SELECT number, fields, sum(pg_column_size(fields)) OVER (ROWS UNBOUNDED PRECEDING) >> 22 AS part
                  FROM pg_temp."hybrid load" WHERE ctid >= $1 AND ctid < $2 AND code IS NULL) sized
            GROUP BY part
        $sql$ USING format('(%s,0)', page)::tid, format('(%s,0)', page + step)::tid;
    END LOOP;
    -- Loading a cold row on another connection would only wait for our locks.
    PERFORM set_config('hybrid.loading', 'on', true);
    EXECUTE 'CREATE TEMPORARY TABLE "hybrid verdicts" USING heap AS SELECT * FROM hybrid_session.close_sieve($1, $2)' USING target, update_index;
    EXECUTE $sql$
        UPDATE pg_temp."hybrid load" l SET code = v.code, violated = v.violated, reason = CASE v.code
            WHEN '23505' THEN format('duplicate key value violates unique constraint "%s"', v.violated)
            ELSE format('insert or update on table "%s" violates foreign key constraint "%s"', (SELECT relname FROM pg_class WHERE oid = $1), v.violated) END
        FROM pg_temp."hybrid verdicts" v WHERE v.number = l.number AND v.code IS NOT NULL
    $sql$ USING target;
    RETURN 'SELECT number FROM pg_temp."hybrid verdicts" WHERE code IS NULL';
END $$;

CREATE OR REPLACE PROCEDURE hybrid.load(table_name regclass, source text, rejects text, update_by text DEFAULT NULL) LANGUAGE plpgsql AS $$
DECLARE
    detour text := hybrid_session.prepare_sieve(table_name);
    relation regclass;
    update_index regclass := (SELECT indexrelid FROM pg_index JOIN pg_class c ON c.oid = indexrelid
                              WHERE indrelid = table_name AND relname = update_by AND indisunique AND indimmediate AND indisvalid);
    rejects_table text := (SELECT string_agg(quote_ident(part), '.') FROM unnest(parse_ident(rejects)) part);
    source_row text;
    on_conflict text;
    to_insert text := 'SELECT number FROM pg_temp."hybrid load" WHERE code IS NULL';
    total bigint;
    rejected bigint;
BEGIN
    IF source IS NULL OR rejects IS NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = 'a load needs a source, and a name for its table of rejects';
    ELSIF update_by IS NOT NULL AND update_index IS NULL THEN
        RAISE undefined_object USING MESSAGE = format('%s has no unique key named "%s"', table_name, update_by),
            HINT = 'Name a primary key, a unique constraint or a unique index that is not deferrable.';
    END IF;
    EXECUTE format('LOCK ONLY %s IN ACCESS SHARE MODE', table_name);
    relation := coalesce(CASE WHEN cardinality(parse_ident(source)) < 3 THEN to_regclass(source) END, hybrid_session.import_staged(source));
    EXECUTE format('CREATE TABLE %s (%s sqlstate text, constraint_name text, message text)', rejects_table, (
        SELECT string_agg(format('%I %s, ', CASE WHEN attname IN ('sqlstate', 'constraint_name', 'message') THEN 'source_' || attname ELSE attname::text END,
                                 format_type(atttypid, atttypmod)), '' ORDER BY attnum)
        FROM pg_attribute WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped));

    source_row := hybrid_session.read_source(table_name, relation, checked => detour IS NULL);
    EXECUTE 'SELECT count(*) FROM pg_temp."hybrid load"' INTO total;
    RAISE NOTICE 'read all % rows, and now checking them', total;
    IF update_index IS NOT NULL THEN
        on_conflict := hybrid_session.prepare_update(table_name, relation, update_index);
    END IF;
    IF detour IS NULL THEN
        to_insert := hybrid_session.pass_through_sieve(table_name, update_index);
    ELSE
        RAISE NOTICE 'the rows go through Postgres, and not straight to the lake, because %', detour;
    END IF;
    CALL hybrid_session.insert_through_head(table_name, relation, on_conflict, to_insert);

    EXECUTE format($sql$
        INSERT INTO %s SELECT (given).*, code, nullif(violated, ''), reason
        FROM (SELECT %s AS given, code, violated, reason FROM pg_temp."hybrid load" WHERE code IS NOT NULL ORDER BY number OFFSET 0) rejected
    $sql$, rejects_table, source_row);
    GET DIAGNOSTICS rejected = ROW_COUNT;
    EXECUTE (SELECT 'DROP TABLE ' || string_agg(oid::regclass::text, ', ') FROM pg_class
             WHERE relnamespace = pg_my_temp_schema() AND relname IN ('hybrid load', 'hybrid verdicts', 'hybrid staged'));
    RAISE NOTICE 'stored % rows in %, and rejected % to %', total - rejected, table_name, rejected, rejects_table;
END $$;
