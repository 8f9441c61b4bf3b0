-- A statement that needs the lake asks the proxy, and waits. The question travels as an INFO message, which no setting
-- suppresses. The answer comes back in a file, the one place that a read-only transaction with an old snapshot can
-- read new data from. Backups and checksum tools pass over a file with this prefix.

CREATE OR REPLACE FUNCTION hybrid_store.mailbox_file(mailbox integer) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format('%s/%s/pgsql_tmp.hybrid.%s', current_setting('data_directory'),
                  regexp_replace(pg_relation_filepath('hybrid_store.format'), '/[^/]*$', ''), mailbox)
$$;

-- Tells a backend from every other, past or to come.
CREATE OR REPLACE FUNCTION hybrid_store.backend_label(backend integer) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format('%s@%s ', pid, extract(epoch FROM backend_start)) FROM pg_stat_get_activity(backend)
$$;

-- An imported snapshot, such as a parallel pg_dump's, can be older than the session's row. Each mailbox has a copy.
CREATE OR REPLACE FUNCTION hybrid_store.session_from_file() RETURNS hybrid_store.sessions LANGUAGE plpgsql STABLE AS $$
DECLARE
    label text := hybrid_store.backend_label(pg_backend_pid());
    mailbox integer := 0;
    card text;
BEGIN
    LOOP
        card := rtrim(pg_read_file(hybrid_store.mailbox_file(mailbox) || '.card', 0, 1 << 20, true), E'\r\n');
        EXIT WHEN card IS NULL OR starts_with(card, label);
        mailbox := mailbox + 1;
    END LOOP;
    RETURN convert_from(decode(substr(card, length(label) + 1), 'hex'), 'UTF8')::hybrid_store.sessions;
END $$;

-- NULL on a connection that bypasses the proxy.
CREATE OR REPLACE FUNCTION hybrid_store.session() RETURNS hybrid_store.sessions LANGUAGE plpgsql STABLE AS $$
DECLARE
    own hybrid_store.sessions;
BEGIN
    SELECT * INTO own FROM hybrid_store.sessions WHERE pid = pg_backend_pid() AND client_port = coalesce(inet_client_port(), -1);
    IF own.pid IS NULL AND current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
        RETURN hybrid_store.session_from_file();
    END IF;
    RETURN own;
END $$;

CREATE OR REPLACE FUNCTION hybrid_store.attach(backend integer, signature text, token text, new_tables text[])
RETURNS integer LANGUAGE plpgsql AS $$
DECLARE
    port integer := (SELECT client_port FROM pg_stat_get_activity(backend));
    taken hybrid_store.sessions;
BEGIN
    DELETE FROM hybrid_store.sessions WHERE pid = backend;
    -- The lowest free number, so that there are no more files than there have been sessions at once.
    WHILE taken.pid IS NULL LOOP
        INSERT INTO hybrid_store.sessions
        SELECT backend, port, min(free), signature, token, new_tables
        FROM (SELECT 0 UNION ALL SELECT mailbox + 1 FROM hybrid_store.sessions
              EXCEPT SELECT mailbox FROM hybrid_store.sessions) numbers (free)
        ON CONFLICT DO NOTHING RETURNING * INTO taken;
    END LOOP;
    EXECUTE format('COPY (SELECT %L) TO %L', hybrid_store.backend_label(backend) || encode(convert_to(taken::text, 'UTF8'), 'hex'),
                   hybrid_store.mailbox_file(taken.mailbox) || '.card');
    RETURN taken.mailbox;
END $$;

-- The letter goes through a setting, since COPY takes no parameters and an error would quote its text.
CREATE OR REPLACE FUNCTION hybrid_store.deliver(mailbox integer, letter text) RETURNS void
LANGUAGE plpgsql SET hybrid.letter = '' AS $$
BEGIN
    PERFORM set_config('hybrid.letter', letter, true);
    EXECUTE format($sql$COPY (SELECT convert_to(current_setting('hybrid.letter'), 'UTF8')) TO %L (FORMAT binary)$sql$,
                   hybrid_store.mailbox_file(mailbox));
END $$;

-- An enclosure starts with a zero byte. No client_encoding touches the result.
CREATE OR REPLACE FUNCTION hybrid_store.wrap(message json, enclosure bytea) RETURNS text LANGUAGE sql STABLE
RETURN encode(convert_to(message::text, 'UTF8') || enclosure, 'base64');

-- Does nothing on a connection that bypasses the proxy.
CREATE OR REPLACE FUNCTION hybrid_store.tell(message json, enclosure bytea DEFAULT '') RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    signature text := (hybrid_store.session()).signature;
BEGIN
    IF signature IS NOT NULL THEN
        RAISE INFO USING MESSAGE = signature, DETAIL = hybrid_store.wrap(message, enclosure);
    END IF;
END $$;

-- Writing is how a backend that waits learns that its connection has closed. The caller has read the signature before
-- its wait, since the session's row goes with the client.
CREATE OR REPLACE FUNCTION hybrid_store.check_connection(signature text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF signature IS NOT NULL THEN
        RAISE INFO USING MESSAGE = signature, DETAIL = hybrid_store.wrap('{"kind": "waiting"}', '');
    END IF;
END $$;

-- Returns the letter that begins with the nonce, less the nonce.
CREATE OR REPLACE FUNCTION hybrid_store.await_letter(file text, nonce text, signature text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    header_bytes CONSTANT integer := 25;  -- of binary COPY, up to the first field
    trailer_bytes CONSTANT integer := 2;
    head bytea;
    letter_bytes integer;
    waited float8 := 0;  -- seconds
    told float8 := 0;
    pause float8;
    ignored text;
BEGIN
    LOOP
        -- At a fixed rate, a few hundred waiting backends would take all the processor from those that answer them.
        pause := least(greatest(waited / 16, 0.001), 0.25);
        ignored := pg_sleep(pause);
        waited := waited + pause;
        head := pg_read_binary_file(file, header_bytes - 4, 4 + length(nonce), true);
        IF substr(head, 5) = convert_to(nonce, 'UTF8') THEN
            letter_bytes := ('x' || encode(substr(head, 1, 4), 'hex'))::bit(32)::integer;
            EXIT WHEN (pg_stat_file(file)).size = header_bytes + letter_bytes + trailer_bytes;
        END IF;
        IF waited - told >= 0.2 THEN
            told := waited;
            PERFORM hybrid_store.check_connection(signature);
        END IF;
    END LOOP;
    RETURN convert_from(pg_read_binary_file(file, header_bytes + length(nonce), letter_bytes - length(nonce)), 'UTF8');
END $$;

-- A letter is a mark and an array: '+' has more to follow, '.' is the last, and '!' holds the fields of an error.
-- A statement that asks nothing may run meanwhile, as the proxy works.
CREATE OR REPLACE FUNCTION hybrid_store.ask(kind text, body json, meanwhile text DEFAULT NULL) RETURNS SETOF text
LANGUAGE plpgsql AS $$
DECLARE
    own hybrid_store.sessions := hybrid_store.session();
    file text := hybrid_store.mailbox_file(own.mailbox);
    nonce text;
    letter text;
    items text[];
BEGIN
    IF own.pid IS NULL THEN
        RAISE feature_not_supported USING
            MESSAGE = 'this statement needs the lake, which only a connection through hybridproxy can reach',
            HINT = 'Connect through hybridproxy.';
    END IF;
    LOOP
        nonce := gen_random_uuid();
        RAISE INFO USING MESSAGE = own.signature, DETAIL = hybrid_store.wrap(json_build_object('kind', kind, 'nonce', nonce, 'body', body), '');
        IF meanwhile IS NOT NULL AND kind <> 'more' THEN
            EXECUTE meanwhile;
        END IF;
        letter := hybrid_store.await_letter(file, nonce, own.signature);
        items := substr(letter, 2);
        IF starts_with(letter, '!') THEN
            PERFORM hybrid_session.raise(items[1], items[2], items[3], items[4]);
        END IF;
        IF items <> '{}' THEN
            RETURN QUERY SELECT unnest(items);
        END IF;
        EXIT WHEN starts_with(letter, '.');
        kind := 'more';
        body := NULL;
    END LOOP;
END $$;

-- Fails the statement, and so the transaction, with an error that the proxy has chosen.
CREATE OR REPLACE FUNCTION hybrid_session.raise(code text, message text, detail text, hint text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF detail <> '' AND hint <> '' THEN
        RAISE USING ERRCODE = code, MESSAGE = message, DETAIL = detail, HINT = hint;
    ELSIF detail <> '' THEN
        RAISE USING ERRCODE = code, MESSAGE = message, DETAIL = detail;
    ELSIF hint <> '' THEN
        RAISE USING ERRCODE = code, MESSAGE = message, HINT = hint;
    END IF;
    RAISE USING ERRCODE = code, MESSAGE = message;
END $$;
