CREATE OR REPLACE FUNCTION hybrid_store.segment_bytes(segment integer) RETURNS bigint LANGUAGE sql AS $$
    SELECT hybrid_store.bytes(oid) + coalesce(hybrid_store.bytes(nullif(reltoastrelid, 0)), 0)
    FROM pg_class WHERE oid = format('hybrid_store.log_%s', segment)::regclass
$$;

-- Moves writers on to an empty segment, if there is one. A writer that still appends to the old one does no harm.
CREATE OR REPLACE FUNCTION hybrid_store.rotate(min_bytes bigint) RETURNS void LANGUAGE sql AS $$
    SELECT setval('hybrid_store.current_segment', next)
    FROM (SELECT (current + step) % 4 AS next
          FROM pg_sequence_last_value('hybrid_store.current_segment') current, generate_series(1, 3) step
          WHERE hybrid_store.segment_bytes(current::integer) >= min_bytes
            AND hybrid_store.segment_bytes((current + step)::integer % 4) = 0
          ORDER BY step LIMIT 1) empty
$$;

-- How many rows the segment holds, or NULL if one of them is not in the lake yet.
CREATE OR REPLACE FUNCTION hybrid_store.consumed_rows(segment integer) RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
    rows bigint;
BEGIN
    EXECUTE format($sql$
        SELECT count(*) FROM hybrid_store.log_%s s
        JOIN hybrid_store.tables t ON t.id = s.table_id JOIN hybrid_store.ledger l USING (table_id)
        HAVING bool_and(t.relid IS NULL OR pg_visible_in_snapshot(s.xid, l.cursor)) IS NOT FALSE
    $sql$, segment) INTO rows;
    RETURN rows;
END $$;

-- The first of two steps. No snapshot that sees sealed_by needs any of the segment's rows.
CREATE OR REPLACE FUNCTION hybrid_store.seal(segment integer) RETURNS TABLE (rows bigint, sealed_by xid8)
LANGUAGE plpgsql AS $$
BEGIN
    IF segment <> pg_sequence_last_value('hybrid_store.current_segment') AND hybrid_store.segment_bytes(segment) > 0 THEN
        rows := hybrid_store.consumed_rows(segment);
        IF rows IS NOT NULL THEN
            sealed_by := pg_current_xact_id();
            RETURN NEXT;
        END IF;
    END IF;
END $$;

-- The second step, once older snapshots have had time to finish. It does nothing if the segment has changed since.
CREATE OR REPLACE FUNCTION hybrid_store.truncate_segment(segment integer, rows bigint, sealed_by xid8) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '20ms' AS $$
DECLARE
    name text := format('hybrid_store.log_%s', segment);
BEGIN
    -- One at a time, so that the horizon only rises.
    LOCK hybrid_store.format IN EXCLUSIVE MODE;
    EXECUTE format('LOCK %s', name);
    -- Another proxy may have truncated it, and writers refilled it, since the seal. A frozen row keeps its xmin, whose age
    -- is negative for half of each wraparound, so only an age within that span says so.
    IF hybrid_store.consumed_rows(segment) = rows
       AND (SELECT age(xmin) NOT BETWEEN 0 AND age(sealed_by::xid) FROM pg_class WHERE oid = name::regclass) THEN
        PERFORM setval('hybrid_store.log_horizon',
                       greatest(sealed_by::text::bigint, pg_sequence_last_value('hybrid_store.log_horizon')));
        EXECUTE format('TRUNCATE %s', name);
    END IF;
END $$;
