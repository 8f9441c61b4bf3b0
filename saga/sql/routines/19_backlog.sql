-- Writers wait for a table whose backlog is over its limit. A sequence tells them, since it costs little to read and
-- ignores snapshots. Tables may share a bit of it.

CREATE OR REPLACE FUNCTION hybrid_store.backlog_bit(table_id bigint) RETURNS bigint LANGUAGE sql IMMUTABLE
RETURN 1::bigint << (table_id % 63)::integer;

CREATE OR REPLACE FUNCTION hybrid_store.may_be_backlogged(table_id bigint) RETURNS boolean LANGUAGE sql
RETURN pg_sequence_last_value('hybrid_store.backlogged') & hybrid_store.backlog_bit(table_id) <> 0;

CREATE OR REPLACE FUNCTION hybrid_store.signal_backlogs() RETURNS void LANGUAGE sql AS $$
    SELECT setval('hybrid_store.backlogged', bits)
    FROM (SELECT coalesce(bit_or(hybrid_store.backlog_bit(table_id)), 0) FROM hybrid_store.ledger WHERE holdup IS NOT NULL) due (bits)
    WHERE bits <> pg_sequence_last_value('hybrid_store.backlogged')
$$;

CREATE OR REPLACE FUNCTION hybrid_store.await_room(table_id bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    began timestamptz := clock_timestamp();
    entry hybrid_store.ledger;
    signature text;
BEGIN
    LOOP
        SELECT * INTO entry FROM hybrid_store.ledger l WHERE l.table_id = await_room.table_id;
        EXIT WHEN entry.holdup IS NULL OR NOT hybrid_store.may_be_backlogged(table_id);
        IF clock_timestamp() - began >= entry.holdup THEN
            RAISE configuration_limit_exceeded USING
                MESSAGE = format('hybrid table %s has too many changes waiting for the lake',
                                 (SELECT relid FROM hybrid_store.tables WHERE id = table_id)),
                DETAIL = CASE WHEN entry.paused THEN 'Flushing is paused.'
                              WHEN entry.attempts > 0 THEN 'The flush is failing, and hybrid.tables says why.'
                              ELSE 'The flush is slower than the writers.' END,
                HINT = 'Try again when it has caught up, or raise --max-backlog.';
        END IF;
        signature := coalesce(signature, (hybrid_store.session()).signature);
        PERFORM pg_sleep(0.05), hybrid_store.check_connection(signature);
    END LOOP;
END $$;

-- Whoever writes files for a table long before its ledger points at them holds this advisory lock, shared.
CREATE OR REPLACE FUNCTION hybrid_store.writing_lock(table_id bigint) RETURNS bigint LANGUAGE sql IMMUTABLE
RETURN (x'6879'::bigint << 48) | table_id;
