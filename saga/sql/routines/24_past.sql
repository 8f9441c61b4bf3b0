-- hybrid.as_of reads a table's last settled version at or before a time.

CREATE OR REPLACE FUNCTION hybrid_store.require_retained(moment timestamptz) RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    horizon timestamptz := (SELECT horizon FROM hybrid_store.upkeep);
BEGIN
    IF moment > clock_timestamp() THEN
        RAISE invalid_parameter_value USING MESSAGE = format('cannot read as of %s, which is in the future', moment);
    ELSIF moment < horizon THEN
        RAISE invalid_parameter_value USING MESSAGE = format('cannot read as of %s, which is outside the retention', moment),
            DETAIL = format('The lake goes back to %s.', horizon), HINT = '--retention says how long the past is kept.';
    END IF;
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.version_at(table_id bigint, moment timestamptz) RETURNS hybrid_store.versions LANGUAGE sql STABLE AS $$
    SELECT * FROM hybrid_store.versions v WHERE v.table_id = $1 AND made_at <= moment AND settled ORDER BY made_at DESC LIMIT 1
$$;

-- NULL if the version can be read with the table's present columns.
CREATE OR REPLACE FUNCTION hybrid_store.why_no_past(t hybrid_store.tables, v hybrid_store.versions) RETURNS text LANGUAGE sql STABLE
RETURN CASE WHEN v.location IS NULL THEN 'it had not reached the lake by then'
            WHEN v.generation <> t.generation THEN 'ALTER has changed its values or their types since' END;

-- As hybrid_store.delta, with no changes to come.
CREATE OR REPLACE FUNCTION hybrid_store.past_delta(t hybrid_store.tables, moment timestamptz) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
    v hybrid_store.versions := hybrid_store.version_at(t.id, moment);
BEGIN
    PERFORM hybrid_store.require_retained(moment), hybrid_store.require_same_head(t, same_file => false);
    IF hybrid_store.why_no_past(t, v) IS NOT NULL THEN
        RAISE object_not_in_prerequisite_state USING
            MESSAGE = format('cannot read %s as of %s, because %s', t.relid, moment, hybrid_store.why_no_past(t, v));
    END IF;
    RETURN jsonb_build_object('table', hybrid_store.describe(t), 'base', jsonb_build_object('location', v.location));
END $$;

CREATE OR REPLACE FUNCTION hybrid_session.past_images(row_type regtype, moment timestamptz) RETURNS SETOF text
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    t hybrid_store.tables := (SELECT t FROM hybrid_store.tables t JOIN pg_class c ON c.oid = relid WHERE reltype = row_type);
BEGIN
    IF hybrid_store.caller_reads_all(t.relid) IS NOT TRUE THEN
        RAISE insufficient_privilege USING MESSAGE = format('permission denied for table %s', row_type);
    END IF;
    RETURN QUERY SELECT hybrid_store.ask('read_version', hybrid_store.past_delta(t, moment)::json);
END $$;

-- It parses as its caller, since a domain's check is a user's code.
CREATE OR REPLACE FUNCTION hybrid_session.past_rows(row_type anyelement, moment timestamptz) RETURNS SETOF anyelement
LANGUAGE plpgsql STABLE ROWS 10000 SET array_nulls = on SET xmloption = content AS $$
DECLARE
    image text;
    parsed record;
BEGIN
    FOR image IN SELECT hybrid_session.past_images(pg_typeof(row_type), moment) LOOP
        parsed := record_in(textout(image), pg_typeof(row_type), -1);
        RETURN NEXT parsed;
    END LOOP;
END $$;
CALL hybrid_store.make_canonical('hybrid_session.past_rows(anyelement, timestamptz)');
