-- A row's image is its text under fixed settings, so that no client's DateStyle or TimeZone shows in it.
-- No plan is printed meanwhile, as any client may ask for that and a plan can hold an image.

CREATE OR REPLACE PROCEDURE hybrid_store.make_canonical(routine regprocedure) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format($sql$
        ALTER ROUTINE %s SET search_path = pg_catalog, pg_temp SET DateStyle = 'ISO, MDY' SET TimeZone = 'UTC'
            SET IntervalStyle = postgres SET extra_float_digits = 1 SET bytea_output = hex SET lc_monetary = 'C'
            SET debug_print_plan = off
    $sql$, routine);
END $$;

-- For a routine that prints users' expressions into functions, which every other session must read back alike.
CREATE OR REPLACE PROCEDURE hybrid_store.make_generator(routine regprocedure) LANGUAGE plpgsql AS $$
BEGIN
    CALL hybrid_store.make_canonical(routine);
    EXECUTE format('ALTER ROUTINE %s SET standard_conforming_strings = on SET quote_all_identifiers = off SET array_nulls = on', routine);
END $$;

-- For functions that are canonical themselves. A cast to text would run any cast that the table's owner has created.
CREATE OR REPLACE FUNCTION hybrid_store.image(anyelement) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT textin(record_out($1))
$$;

CREATE OR REPLACE FUNCTION hybrid_store.digest(bytes bytea) RETURNS uuid LANGUAGE sql STABLE
RETURN encode(substr(sha256(bytes), 1, 16), 'hex')::uuid;

CREATE OR REPLACE FUNCTION hybrid_store.digest(words text) RETURNS uuid LANGUAGE sql STABLE
RETURN hybrid_store.digest(convert_to(words, 'UTF8'));

-- It leaves out the bracket and the NULLs at the end, so that adding a column changes no row's hash. A value that holds
-- a comma or a bracket ends with a quote.
CREATE OR REPLACE FUNCTION hybrid_store.hash(image text) RETURNS uuid LANGUAGE sql STABLE
RETURN hybrid_store.digest(rtrim(convert_to(image, 'UTF8'), ',)'::bytea));

-- Turns an image with one list of column numbers into one with another. A new column is NULL.
CREATE OR REPLACE FUNCTION hybrid_store.reshape(image text, was jsonb, becomes jsonb) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
    SELECT '(' || string_agg(coalesce(field[1], ''), ',' ORDER BY number::smallint) || ')'
    FROM jsonb_array_elements(becomes) new (number)
    LEFT JOIN ROWS FROM (jsonb_array_elements(was), regexp_matches(substr(image, 2), '("(?:[^"]|"")*"|[^",)]*)[,)]', 'g')) old (number, field)
    USING (number)
$$;

CREATE OR REPLACE FUNCTION hybrid_store.parse(row_type anyelement, image text) RETURNS anyelement
LANGUAGE plpgsql STABLE AS $$
DECLARE
    parsed record := record_in(textout(image), pg_typeof(row_type), -1);
BEGIN
    RETURN parsed;
END $$;

-- The image of any row, as bytes that no client_encoding touches.
CREATE OR REPLACE FUNCTION hybrid_session.image(fields record) RETURNS bytea LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN convert_to(textin(record_out(fields)), 'UTF8');
END $$;
CALL hybrid_store.make_canonical('hybrid_session.image(record)');
