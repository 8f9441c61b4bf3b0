-- A table's clone is a hybrid table in a hidden schema, with the same name, column numbers and constraints. Its ledger
-- starts at one of the origin's versions, so the two share every file until they write.

-- Empty, and plain to us so far. Dropped columns keep their places, since the lake knows a column by its number.
CREATE OR REPLACE FUNCTION hybrid_store.clone_definition(origin regclass, schema text) RETURNS regclass LANGUAGE plpgsql AS $$
DECLARE
    clone text := format('%I.%I', schema, (SELECT relname FROM pg_class WHERE oid = origin));
    step text;
BEGIN
    FOR step IN
        WITH columns AS (
            SELECT a.*, s.*, pg_get_expr(adbin, adrelid) AS expression
            FROM pg_attribute a LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
            -- A serial becomes an identity, with a sequence of its own.
            LEFT JOIN pg_sequence s ON seqrelid = CASE WHEN NOT attisdropped THEN pg_get_serial_sequence(origin::text, attname) END::regclass
                 AND (attidentity <> '' OR attnotnull AND atttypid = seqtypid AND pg_get_expr(adbin, adrelid) = format('nextval(%L::regclass)', seqrelid::regclass))
            WHERE attrelid = origin AND attnum > 0)
        SELECT format('CREATE TABLE %s (%s) USING hybrid', clone, string_agg(CASE WHEN attisdropped THEN format('%I boolean', attname) ELSE concat(
                   quote_ident(attname), ' ', format_type(atttypid, atttypmod), ' COLLATE ' || nullif(attcollation, 0)::regcollation,
                   CASE WHEN attnotnull THEN ' NOT NULL' END,
                   CASE WHEN attgenerated <> '' THEN format(' GENERATED ALWAYS AS (%s) STORED', expression)
                        WHEN seqrelid IS NULL THEN ' DEFAULT ' || expression
                        ELSE format(' GENERATED %s AS IDENTITY (START %s INCREMENT %s MINVALUE %s MAXVALUE %s %s CYCLE)',
                                    CASE attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END,
                                    seqstart, seqincrement, seqmin, seqmax, CASE WHEN NOT seqcycle THEN 'NO' END) END) END, ', ' ORDER BY attnum))
        FROM columns
        UNION ALL SELECT format('ALTER TABLE %s DROP %I', clone, attname) FROM columns WHERE attisdropped
        UNION ALL SELECT format('SELECT setval(pg_get_serial_sequence(%L, %L), last_value, is_called) FROM %s', clone, attname, seqrelid::regclass)
                  FROM columns WHERE seqrelid IS NOT NULL
        UNION ALL (SELECT step_text FROM (
            SELECT oid, format('ALTER TABLE %s ADD CONSTRAINT %I %s', clone, conname, pg_get_constraintdef(oid))
            FROM pg_constraint WHERE conrelid = origin AND contype IN ('c', 'p', 'u')
            UNION ALL
            SELECT c.oid, format('CREATE %s INDEX %I ON %s %s', CASE WHEN indisunique THEN 'UNIQUE' END, relname, clone, hybrid_store.index_clause(i))
            FROM pg_index i JOIN pg_class c ON c.oid = indexrelid
            WHERE indrelid = origin AND indisvalid AND NOT EXISTS (SELECT FROM pg_constraint WHERE conindid = c.oid AND contype IN ('p', 'u'))
        ) made (id, step_text) ORDER BY id)
    LOOP
        EXECUTE step;
    END LOOP;
    RETURN clone::regclass;
END $$;

-- A real key to a parent outside the branch would let the branch's rows stop or follow its deletes. So this one only checks.
CREATE OR REPLACE PROCEDURE hybrid_store.clone_foreign_key(fk pg_constraint, child hybrid_store.tables) LANGUAGE plpgsql AS $$
DECLARE
    parent regclass := (SELECT relid FROM hybrid_store.tables WHERE branch_id = child.branch_id AND origin = fk.confrelid AND relid IS NOT NULL);
    function text := format('branch_%s_%s', child.branch_id, fk.oid);
    name name := (SELECT relname FROM pg_class WHERE oid = child.relid);
BEGIN
    IF parent IS NOT NULL THEN
        EXECUTE format('ALTER TABLE %s ADD CONSTRAINT %I %s', child.relid, fk.conname, replace(
            pg_get_constraintdef(fk.oid), format(') REFERENCES %s(', fk.confrelid::regclass), format(') REFERENCES %s(', parent)));
        RETURN;
    END IF;
    CALL hybrid_store.ensure_function(function, format($body$
        #variable_conflict use_column
        BEGIN
            IF %s AND NOT EXISTS (SELECT FROM %s parent WHERE %s) THEN
                RAISE foreign_key_violation USING MESSAGE = %L, TABLE = %L, CONSTRAINT = %L;
            END IF;
            RETURN NULL;
        END
    $body$, hybrid_store.needs_parent(fk, 'NEW'), fk.confrelid::regclass, hybrid_store.is_parent(fk, 'parent', 'NEW'),
        format('insert or update on table "%s" violates foreign key constraint "%s"', name, fk.conname), name, fk.conname));
    EXECUTE format('CREATE CONSTRAINT TRIGGER %I AFTER INSERT OR UPDATE OF %s ON %s %s FOR EACH ROW EXECUTE FUNCTION hybrid_store.%I()',
                   'Hybrid parent_' || fk.oid, (SELECT string_agg(quote_ident(c), ', ') FROM unnest(hybrid_store.column_names(child.relid, fk.conkey)) c),
                   child.relid, CASE WHEN fk.condeferred THEN 'INITIALLY DEFERRED' WHEN fk.condeferrable THEN 'DEFERRABLE' END, function);
END $$;

-- Makes every row of the clone's version cold, and sums its balances.
CREATE OR REPLACE FUNCTION hybrid_store.fill_clone(t hybrid_store.tables) RETURNS void
LANGUAGE plpgsql SET array_nulls = on SET xmloption = content SET client_min_messages = warning AS $$
DECLARE
    b hybrid_store.balances;
BEGIN
    EXECUTE format('CREATE VIEW hybrid_store.gate_%s AS SELECT', t.id);
    CALL hybrid_store.create_stubs(t);
    UPDATE hybrid_store.cold_tables SET guarded = true WHERE table_id = t.id;
    CALL hybrid_store.reconcile(t.relid);
    EXECUTE format($sql$
        INSERT INTO hybrid_store.stubs_%1$s SELECT %2$s hybrid_store.hash(hybrid_store.image(parsed.*))
        FROM hybrid_store.ask('read_version', hybrid_store.delta(%1$s)::json) image, hybrid_store.parse(NULL::%3$s, image) parsed;
        ANALYZE hybrid_store.stubs_%1$s
    $sql$, t.id, (SELECT string_agg(format('parsed.%I, ', name), '') FROM hybrid_store.cold_tables, unnest(hybrid_store.column_names(t.relid, kept)) name
                  WHERE table_id = t.id), t.relid);
    FOR b IN
        INSERT INTO hybrid_store.balances (table_id, name, amount, dimensions)
        SELECT t.id, name, amount, dimensions FROM hybrid_store.balances original JOIN hybrid_store.tables o ON o.id = table_id
        WHERE o.relid = t.origin ORDER BY original.id RETURNING *
    LOOP
        PERFORM hybrid_store.build_totals(t.relid, b);
    END LOOP;
    CALL hybrid_store.reconcile(t.relid);
END $$;
CALL hybrid_store.make_canonical('hybrid_store.fill_clone(hybrid_store.tables)');

-- Each privilege on a table, its columns and its schema, with places for a verb, the table, the schema and TO or FROM.
CREATE OR REPLACE FUNCTION hybrid_store.grants(relid oid) RETURNS SETOF text LANGUAGE sql STABLE AS $$
    SELECT '%1$s ' || privilege_type || what || ' %4$s ' || CASE grantee WHEN 0 THEN 'PUBLIC' ELSE replace(grantee::regrole::text, '%', '%%') END
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace, LATERAL (
        SELECT coalesce(relacl, acldefault('r', relowner)), ' ON %2$s'
        UNION ALL SELECT attacl, format(' (%s) ON %%2$s', replace(quote_ident(attname), '%', '%%')) FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped
        UNION ALL SELECT coalesce(nspacl, acldefault('n', nspowner)), ' ON SCHEMA %3$s') objects (acl, what), aclexplode(acl)
    -- A clone has no policies, so it is closed to those whom they would bind.
    WHERE c.oid = relid AND privilege_type <> 'CREATE' AND (NOT relrowsecurity OR grantee = relowner OR privilege_type = 'USAGE')
$$;

CREATE OR REPLACE FUNCTION hybrid_store.origins_with_other_privileges() RETURNS SETOF oid LANGUAGE sql STABLE AS $$
    SELECT DISTINCT origin::oid FROM hybrid_store.tables JOIN pg_class original ON original.oid = origin
    WHERE relid IS NOT NULL AND ARRAY(SELECT DISTINCT hybrid_store.grants(relid) ORDER BY 1) <> ARRAY(SELECT DISTINCT hybrid_store.grants(origin) ORDER BY 1)
$$;

-- Whoever loses one of these tables loses its clones too. Those of a dropped table are left to its last owner.
CREATE OR REPLACE PROCEDURE hybrid_store.mirror_privileges(relations oid[]) LANGUAGE plpgsql AS $$
DECLARE
    pair record;
    step text;
BEGIN
    FOR pair IN
        SELECT t.relid, clone.relnamespace::regnamespace AS schema, t.origin, original.relowner::regrole AS owner, clone.relowner AS was
        FROM hybrid_store.tables t JOIN pg_class clone ON clone.oid = t.relid JOIN pg_class original ON original.oid = t.origin
        WHERE t.origin = ANY (relations) OR t.relid = ANY (relations)
    LOOP
        IF pair.owner <> pair.was THEN
            EXECUTE format('ALTER TABLE %s OWNER TO %s', pair.relid, pair.owner);
        END IF;
        FOR step IN SELECT hybrid_store.grants(pair.relid) EXCEPT SELECT hybrid_store.grants(pair.origin) LOOP
            EXECUTE format(step || ' CASCADE', 'REVOKE', pair.relid, pair.schema, 'FROM');
        END LOOP;
        FOR step IN SELECT hybrid_store.grants(pair.origin) EXCEPT SELECT hybrid_store.grants(pair.relid) LOOP
            EXECUTE format(step, 'GRANT', pair.relid, pair.schema, 'TO');
        END LOOP;
    END LOOP;
END $$;
