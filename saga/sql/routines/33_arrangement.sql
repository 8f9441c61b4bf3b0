-- The options hybrid.sort_by and hybrid.partition_by. Each is stored as a list of column numbers with their transforms.

-- Reads 'region, day(at), bucket(id, 16)'. A sort order has only plain columns.
CREATE OR REPLACE FUNCTION hybrid_store.parse_arrangement(t hybrid_store.tables, option text, given text) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
DECLARE
    name CONSTANT text := '\s*("(?:[^"]|"")+"|[[:alpha:]_][[:alnum:]_$]*)\s*';
    pattern CONSTANT text := format('(?i)^(?:%1$s|\s*(year|month|day|hour)\s*\(%1$s\)\s*|\s*bucket\s*\(%1$s,\s*([1-9]\d{0,5})\s*\)\s*),(.*)$', name);
    invalid CONSTANT text := format('invalid value for option "hybrid.%s": "%s"', option, given);
    rest text := given || ',';
    parts text[];
    number smallint;
    transform text;
    fields jsonb := '[]';
BEGIN
    WHILE rest <> '' LOOP
        parts := regexp_match(rest, pattern);
        IF parts IS NULL OR (option = 'sort_by' AND parts[1] IS NULL) THEN
            RAISE invalid_parameter_value USING MESSAGE = invalid, HINT = CASE option
                WHEN 'sort_by' THEN 'List columns, as in ''customer_id, at''.'
                ELSE 'List columns, or year, month, day or hour of one, or bucket(column, N), as in ''region, day(at)''.' END;
        END IF;
        number := hybrid_store.column_number(t.relid, (parse_ident(coalesce(parts[1], parts[3], parts[4])))[1]);
        transform := coalesce(lower(parts[2]), 'bucket[' || parts[5] || ']', 'identity');
        IF fields @> jsonb_build_array(jsonb_build_object('number', number)) THEN
            RAISE invalid_parameter_value USING MESSAGE = invalid, DETAIL = 'It names a column twice.';
        END IF;
        fields := fields || jsonb_build_object('number', number, 'transform', transform);
        IF option = 'partition_by' AND (SELECT count(*) FROM hybrid_store.arrangement(t, fields, true)) < jsonb_array_length(fields) THEN
            RAISE invalid_parameter_value USING MESSAGE = invalid,
                DETAIL = format('The type of column %s does not suit it.', coalesce(parts[1], parts[3], parts[4])),
                HINT = 'Partition by a boolean, an integer, text or a date itself; by the year, month, day or hour of a time; '
                       'or by buckets of an integer, text or a uuid.';
        END IF;
        rest := parts[6];
    END LOOP;
    RETURN fields;
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.print_arrangement(t hybrid_store.tables, fields jsonb, typed boolean) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT string_agg(CASE
                WHEN transform = 'identity' THEN quote_ident(name)
                WHEN transform ^@ 'bucket[' THEN format('bucket(%I, %s)', name, substring(transform FROM '\d+'))
                ELSE format('%s(%I)', transform, name) END, ', ' ORDER BY place)
            FROM hybrid_store.arrangement(t, fields, typed));
END $$;

CREATE OR REPLACE PROCEDURE hybrid_store.apply_arrangement(INOUT t hybrid_store.tables, options jsonb) LANGUAGE plpgsql AS $$
DECLARE
    sorting jsonb := CASE WHEN options ? 'sort_by' THEN hybrid_store.parse_arrangement(t, 'sort_by', options ->> 'sort_by') ELSE t.sort_by END;
    partitioning jsonb := CASE WHEN options ? 'partition_by'
                          THEN hybrid_store.parse_arrangement(t, 'partition_by', options ->> 'partition_by') ELSE t.partition_by END;
BEGIN
    IF (sorting, partitioning) <> (t.sort_by, t.partition_by) THEN
        UPDATE hybrid_store.tables SET sort_by = sorting, partition_by = partitioning WHERE id = t.id RETURNING * INTO t;
        -- The mark brings a flush.
        PERFORM hybrid_store.append(t.id, 0, jsonb_array_length(t.shapes) - 1, NULL), hybrid_store.secure_commit(t.id, t.commit_mode);
    END IF;
END $$;
